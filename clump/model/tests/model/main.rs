//! The model, driven through its public interface by a small page cache.

mod accounts;
mod blocks;
mod bursts;
mod chain;
mod hard_cases;
mod host;
mod memory;
mod rows;
mod saved;
mod short_of_memory;
mod strategies;
mod uptime;
