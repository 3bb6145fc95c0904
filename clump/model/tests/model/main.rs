//! The model, driven through its public interface by a small page cache.

mod accounts;
mod admission;
mod arguments;
mod blocks;
mod bursts;
mod chain;
mod hard_cases;
mod host;
mod memory;
mod new_order;
mod paths;
mod recall;
mod retention;
mod rows;
mod saved;
mod savings;
mod short_of_memory;
mod slow_disks;
mod steering;
mod strategies;
mod strides;
mod uptime;
