// SPDX-License-Identifier: GPL-2.0
/* Inline functions and macros that Rust cannot call, and types that its bindings lack. */

#include <linux/blkdev.h>
#include <linux/blk-cgroup.h>
#include <linux/buffer_head.h>
#include <linux/cgroup.h>
#include <linux/cpuset.h>
#include <linux/cred.h>
#include <linux/delay.h>
#include <linux/exportfs.h>
#include <linux/ioprio.h>
#include <linux/jbd2.h>
#include <linux/kprobes.h>
#include <linux/memcontrol.h>
#include <linux/mempolicy.h>
#include <linux/pagemap.h>
#include <linux/psi.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sched/stat.h>
#include <linux/slab.h>
#include <linux/suspend.h>
#include <linux/tracepoint.h>

/* Tasks and time */

bool clump_in_task(void)
{
	return in_task();
}

struct task_struct *clump_current(void)
{
	return current;
}

u32 clump_current_real_uid(void)
{
	return __kuid_val(current_real_cred()->uid);
}

struct task_struct *clump_real_parent(struct task_struct *task)
{
	return rcu_dereference(task->real_parent);
}

bool clump_fatal_signal_pending(void)
{
	return fatal_signal_pending(current);
}

bool clump_single_task_running(void)
{
	return single_task_running();
}

void clump_smp_mb(void)
{
	smp_mb();
}

unsigned int clump_num_online_cpus(void)
{
	return num_online_cpus();
}

u64 clump_milliseconds(void)
{
	return jiffies64_to_msecs(get_jiffies_64());
}

void clump_usleep_range_idle(unsigned long min, unsigned long max)
{
	usleep_range_idle(min, max);
}

int clump_current_nice(void)
{
	return task_nice(current);
}

int clump_current_ioprio_class(void)
{
	return IOPRIO_PRIO_CLASS(get_current_ioprio());
}

int clump_lowest_best_effort(void)
{
	return IOPRIO_PRIO_VALUE(IOPRIO_CLASS_BE, IOPRIO_BE_NR - 1);
}

/* Control groups */

u64 clump_cgroup_id(struct cgroup *cgroup)
{
	return cgroup_id(cgroup);
}

struct cgroup *clump_task_dfl_cgroup(struct task_struct *task)
{
	return task_dfl_cgroup(task);
}

struct mem_cgroup *clump_current_memcg(void)
{
	return mem_cgroup_disabled() ? NULL : mem_cgroup_from_css(task_css(current, memory_cgrp_id));
}

struct mem_cgroup *clump_parent_mem_cgroup(struct mem_cgroup *memcg)
{
	return parent_mem_cgroup(memcg);
}

unsigned long clump_memcg_usage(struct mem_cgroup *memcg)
{
	return page_counter_read(&memcg->memory);
}

unsigned long clump_memcg_max(struct mem_cgroup *memcg)
{
	return READ_ONCE(memcg->memory.max);
}

unsigned long clump_memcg_high(struct mem_cgroup *memcg)
{
	return READ_ONCE(memcg->memory.high);
}

unsigned long clump_memcg_min(struct mem_cgroup *memcg)
{
	return READ_ONCE(memcg->memory.min);
}

void clump_schedule_work(struct work_struct *work)
{
	schedule_work(work);
}

struct shrinker_info *clump_memcg_shrinker_info(struct mem_cgroup *memcg)
{
	return rcu_dereference(memcg->nodeinfo[numa_mem_id()]->shrinker_info);
}

unsigned long clump_memcg_list_pages(struct mem_cgroup *memcg, int node, int zone,
				     enum lru_list list)
{
	return mem_cgroup_get_zone_lru_size(&memcg->nodeinfo[node]->lruvec, list, zone);
}

long clump_memcg_generation_pages(struct mem_cgroup *memcg, int node, int zone, int generation)
{
#ifdef CONFIG_LRU_GEN
	struct lru_gen_folio *lru = &memcg->nodeinfo[node]->lruvec.lrugen;

	return READ_ONCE(lru->nr_pages[generation % MAX_NR_GENS][LRU_GEN_FILE][zone]);
#else
	return 0;
#endif
}

struct cgroup_subsys_state *clump_get_memory_css(struct cgroup *cgroup)
{
	return mem_cgroup_disabled() ? NULL : cgroup_get_e_css(cgroup, &memory_cgrp_subsys);
}

struct mem_cgroup *clump_set_active_memcg(struct mem_cgroup *memcg)
{
	return set_active_memcg(memcg);
}

struct mem_cgroup *clump_mem_cgroup_from_css(struct cgroup_subsys_state *css)
{
	return mem_cgroup_from_css(css);
}

void clump_css_put(struct cgroup_subsys_state *css)
{
	css_put(css);
}

void clump_cgroup_put(struct cgroup *cgroup)
{
	cgroup_put(cgroup);
}

/* Memory */

const unsigned int clump_shrinker_per_cgroup = SHRINKER_MEMCG_AWARE | SHRINKER_NONSLAB;

bool clump_gfp_may_oom_kill(gfp_t gfp)
{
	return !(gfp & (__GFP_NORETRY | __GFP_RETRY_MAYFAIL));
}

void clump_set_bit(unsigned long bit, unsigned long *map)
{
	set_bit(bit, map);
}

unsigned long clump_totalram_pages(void)
{
	return totalram_pages();
}

bool clump_is_slab_object(const void *address)
{
	return virt_addr_valid(address) && PageSlab(virt_to_head_page(address));
}

struct kmem_cache *clump_kmem_cache_create(const char *name, unsigned int size, unsigned int align)
{
	return kmem_cache_create(name, size, align, SLAB_NO_MERGE, NULL);
}

void *clump_kmem_cache_alloc(struct kmem_cache *cache, bool may_sleep)
{
	return kmem_cache_alloc(cache, may_sleep ? GFP_KERNEL | __GFP_NOWARN : GFP_NOWAIT);
}

u64 __percpu *clump_alloc_percpu(size_t count)
{
	return __alloc_percpu(count * sizeof(u64), SMP_CACHE_BYTES);
}

void clump_this_cpu_add(u64 __percpu *counter, u64 amount)
{
	this_cpu_add(*counter, amount);
}

void *clump_raw_cpu_ptr(void __percpu *pointer)
{
	return raw_cpu_ptr(pointer);
}

u64 clump_per_cpu_read(u64 __percpu *counter, unsigned int cpu)
{
	return cpu_possible(cpu) ? READ_ONCE(*per_cpu_ptr(counter, cpu)) : 0;
}

unsigned int clump_memalloc_nofs_save(void)
{
	return memalloc_nofs_save();
}

void clump_memalloc_nofs_restore(unsigned int flags)
{
	memalloc_nofs_restore(flags);
}

/* NUMA. A set of nodes is the first word of a nodemask. */

const int clump_mpol_bind = MPOL_BIND;
const int clump_mpol_interleave = MPOL_INTERLEAVE;
const int clump_mpol_weighted_interleave = MPOL_WEIGHTED_INTERLEAVE;

unsigned int clump_nr_node_ids(void)
{
	return nr_node_ids;
}

int clump_numa_mem_id(void)
{
	return numa_mem_id();
}

bool clump_node_has_memory(int node)
{
	return node_state(node, N_MEMORY);
}

u64 clump_current_mems_allowed(void)
{
	return READ_ONCE(nodes_addr(cpuset_current_mems_allowed)[0]);
}

int clump_current_mempolicy(u64 *nodes)
{
#ifdef CONFIG_NUMA
	if (current->mempolicy) {
		*nodes = READ_ONCE(nodes_addr(current->mempolicy->nodes)[0]);
		return current->mempolicy->mode;
	}
#endif
	return MPOL_DEFAULT;
}

struct folio *clump_folio_alloc(gfp_t gfp, unsigned int order, int node, u64 nodes)
{
	nodemask_t mask = { { nodes } };

	return __folio_alloc(gfp, order, node, &mask);
}

/* Block devices and buffers */

bool clump_has_partitions(struct gendisk *disk)
{
	unsigned long number = 1;

	return xa_find(&disk->part_tbl, &number, ULONG_MAX, XA_PRESENT);
}

bool clump_has_lower_devices(struct gendisk *disk)
{
#ifdef CONFIG_BLOCK_HOLDER_DEPRECATED
	return !list_empty(&disk->slave_bdevs);
#else
	return false;
#endif
}

bool clump_bio_writes(struct bio *bio)
{
	return op_is_write(bio_op(bio)) && bio_sectors(bio);
}

const void *clump_bio_first_mapping(struct bio *bio)
{
	return bio_has_data(bio) ? READ_ONCE(page_folio(bio_page(bio))->mapping) : NULL;
}

struct cgroup_subsys_state *clump_bio_blkcg_css(struct bio *bio)
{
	return bio_blkcg_css(bio);
}

struct buffer_head *clump_sb_getblk(struct super_block *sb, u64 block)
{
	return bdev_getblk(sb->s_bdev, block, sb->s_blocksize,
			   GFP_NOFS | __GFP_NORETRY | __GFP_NOWARN);
}

void clump_bh_readahead(struct buffer_head *bh)
{
	bh_readahead(bh, REQ_META | REQ_PRIO);
}

void clump_wait_on_buffer(struct buffer_head *bh)
{
	wait_on_buffer(bh);
}

bool clump_buffer_uptodate(struct buffer_head *bh)
{
	return buffer_uptodate(bh);
}

bool clump_buffer_dirty(struct buffer_head *bh)
{
	return buffer_dirty(bh);
}

bool clump_buffer_jbd(struct buffer_head *bh)
{
	return buffer_jbd(bh);
}

bool clump_buffer_write_io_error(struct buffer_head *bh)
{
	return buffer_write_io_error(bh);
}

const char *clump_bh_data(struct buffer_head *bh)
{
	return bh->b_data;
}

void clump_brelse(struct buffer_head *bh)
{
	brelse(bh);
}

/* Files */

const unsigned long clump_sb_born = SB_BORN;
const unsigned long clump_sb_dying = SB_DYING;

bool clump_sb_rdonly(const struct super_block *sb)
{
	return sb_rdonly(sb);
}

loff_t clump_i_size_read(const struct inode *inode)
{
	return i_size_read(inode);
}

unsigned int clump_i_nlink(const struct inode *inode)
{
	return READ_ONCE(inode->i_nlink);
}

int clump_encode_fh(struct inode *inode, u32 *words, int *len)
{
	return exportfs_encode_inode_fh(inode, (struct fid *)words, len, NULL, 0);
}

struct dentry *clump_fh_to_dentry(struct super_block *sb, u32 *words, int len, int kind)
{
	if (!exportfs_can_decode_fh(sb->s_export_op))
		return NULL;
	return sb->s_export_op->fh_to_dentry(sb, (struct fid *)words, len, kind);
}

struct file *clump_file_of_ra(struct file_ra_state *ra)
{
	return container_of(ra, struct file, f_ra);
}

const fmode_t clump_fmode_random = FMODE_RANDOM;
const fmode_t clump_fmode_read = FMODE_READ;
const unsigned int clump_open_to_execute = __FMODE_EXEC;

void clump_mutex_lock(struct mutex *mutex)
{
	mutex_lock(mutex);
}

/* The page cache */

struct folio *clump_filemap_get_folio(struct address_space *mapping, pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);

	return IS_ERR(folio) ? NULL : folio;
}

bool clump_holds_folio(struct address_space *mapping, pgoff_t index)
{
	void *entry = xa_load(&mapping->i_pages, index);

	return entry && !xa_is_value(entry);
}

bool clump_has_entry(struct address_space *mapping, pgoff_t index)
{
	return xa_load(&mapping->i_pages, index);
}

int clump_first_vma_is_huge(struct address_space *mapping)
{
	struct vm_area_struct *vma;
	bool is_huge;

	if (!i_mmap_trylock_read(mapping))
		return -EBUSY;
	vma = rb_entry_safe(rb_first_cached(&mapping->i_mmap), struct vm_area_struct, shared.rb);
	is_huge = vma && (vma->vm_flags & VM_HUGEPAGE);
	i_mmap_unlock_read(mapping);
	return is_huge;
}

gfp_t clump_readahead_gfp_mask(struct address_space *mapping, bool may_reclaim)
{
	return readahead_gfp_mask(mapping) & ~(may_reclaim ? 0 : __GFP_DIRECT_RECLAIM);
}

unsigned int clump_mapping_min_folio_order(struct address_space *mapping)
{
	return mapping_min_folio_order(mapping);
}

unsigned int clump_mapping_max_folio_order(struct address_space *mapping)
{
	return mapping_max_folio_order(mapping);
}

struct folio *clump_filemap_alloc_folio(gfp_t gfp, unsigned int order)
{
	return filemap_alloc_folio(gfp, order, NULL);
}

struct folio *clump_readahead_folio(struct readahead_control *control)
{
	return readahead_folio(control);
}

void clump_psi_memstall_leave(unsigned long *flags)
{
	psi_memstall_leave(flags);
}

struct address_space *clump_folio_mapping(struct folio *folio)
{
	return folio->mapping;
}

pgoff_t clump_folio_index(struct folio *folio)
{
	return folio->index;
}

unsigned long clump_folio_nr_pages(struct folio *folio)
{
	return folio_nr_pages(folio);
}

bool clump_folio_test_uptodate(struct folio *folio)
{
	return folio_test_uptodate(folio);
}

bool clump_folio_test_locked(struct folio *folio)
{
	return folio_test_locked(folio);
}

void clump_memcpy_from_folio(char *to, struct folio *folio, size_t offset, size_t len)
{
	memcpy_from_folio(to, folio, offset, len);
}

void clump_folio_wait_locked_killable(struct folio *folio)
{
	folio_wait_locked_killable(folio);
}

void clump_folio_get(struct folio *folio)
{
	folio_get(folio);
}

void clump_folio_put(struct folio *folio)
{
	folio_put(folio);
}

/* Probes and work */

void clump_tracepoint_synchronize_unregister(void)
{
	tracepoint_synchronize_unregister();
}

struct clump_kprobe {
	struct kprobe kprobe;
	void (*handler)(void *data, void *first, void *second);
	void *data;
};

static int clump_kprobe_handler(struct kprobe *kprobe, struct pt_regs *regs)
{
	struct clump_kprobe *probe = container_of(kprobe, struct clump_kprobe, kprobe);

	probe->handler(probe->data, (void *)regs_get_kernel_argument(regs, 0),
		       (void *)regs_get_kernel_argument(regs, 1));
	return 0;
}

struct clump_kprobe *clump_kprobe_alloc(const char *symbol,
					void (*handler)(void *, void *, void *), void *data)
{
	struct clump_kprobe *probe = kzalloc(sizeof(*probe), GFP_KERNEL);

	if (probe)
		*probe = (struct clump_kprobe){
			{ .symbol_name = symbol, .pre_handler = clump_kprobe_handler }, handler, data
		};
	return probe;
}

int clump_register_kprobe(struct clump_kprobe *probe)
{
	return register_kprobe(&probe->kprobe);
}

void clump_unregister_kprobe(struct clump_kprobe *probe)
{
	unregister_kprobe(&probe->kprobe);
}

struct workqueue_struct *clump_alloc_workqueue(const char *name, bool high_priority)
{
	return alloc_workqueue("%s", WQ_UNBOUND | (high_priority ? WQ_HIGHPRI : 0), 0, name);
}

int clump_register_pm_notifier(struct notifier_block *block)
{
	return register_pm_notifier(block);
}

void clump_unregister_pm_notifier(struct notifier_block *block)
{
	unregister_pm_notifier(block);
}

/* sysfs */

void clump_text_attribute_init(struct kobj_attribute *text, typeof(text->show) show,
			       typeof(text->store) store)
{
	sysfs_attr_init(&text->attr);
	text->show = show;
	text->store = store;
}

void clump_sysfs_bin_attr_init(struct bin_attribute *binary)
{
	sysfs_bin_attr_init(binary);
}
