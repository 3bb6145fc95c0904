// SPDX-License-Identifier: GPL-2.0

/* The same as helpers.c, for paths, credentials and open files. */

#include <linux/anon_inodes.h>
#include <linux/cgroup.h>
#include <linux/cred.h>
#include <linux/fs_struct.h>
#include <linux/fscrypt.h>
#include <linux/fsverity.h>
#include <linux/mount.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>

/* Tasks */

void clump_task_lock(struct task_struct *task)
{
	task_lock(task);
}

void clump_task_unlock(struct task_struct *task)
{
	task_unlock(task);
}

void clump_put_task_struct(struct task_struct *task)
{
	put_task_struct(task);
}

void clump_get_fs_root(struct fs_struct *fs, struct path *root)
{
	get_fs_root(fs, root);
}

struct dentry *clump_fs_root_dentry(struct fs_struct *fs)
{
	return READ_ONCE(fs->root.dentry);
}

void clump_put_cred(const struct cred *cred)
{
	put_cred(cred);
}

const struct cred *clump_override_creds(const struct cred *cred)
{
	return override_creds(cred);
}

void clump_revert_creds(const struct cred *cred)
{
	revert_creds(cred);
}

void clump_allow_signal(int signal)
{
	allow_signal(signal);
}

void clump_disallow_signal(int signal)
{
	disallow_signal(signal);
}

/* Paths */

int clump_cgroup_path(struct cgroup *cgroup, char *buffer, size_t len)
{
	return cgroup_path(cgroup, buffer, len);
}

const struct path *clump_file_path(const struct file *file)
{
	return &file->f_path;
}

unsigned int clump_d_flags(struct dentry *dentry)
{
	return smp_load_acquire(&dentry->d_flags);
}

bool clump_d_unlinked(const struct dentry *dentry)
{
	return d_unlinked(dentry);
}

struct dentry *clump_dget(struct dentry *dentry)
{
	return dget(dentry);
}

struct dentry *clump_d_real_metadata(struct dentry *dentry)
{
	return d_real(dentry, D_REAL_METADATA);
}

struct mnt_idmap *clump_mnt_idmap(const struct vfsmount *mount)
{
	return mnt_idmap(mount);
}

bool clump_atomic_inc_not_zero(atomic_t *count)
{
	return atomic_inc_not_zero(count);
}

/* Open files */

const struct file_operations *clump_i_fop(const struct inode *inode)
{
	return inode->i_fop;
}

const struct path *clump_file_user_path(const struct file *file)
{
	return file_user_path(file);
}

struct file *clump_anon_inode_getfile(void)
{
	static const struct file_operations none;

	return anon_inode_getfile("[clump]", &none, NULL, O_RDONLY);
}

int clump_fscrypt_prepare_readdir(struct inode *inode)
{
	return fscrypt_prepare_readdir(inode);
}

bool clump_fscrypt_has_encryption_key(const struct inode *inode)
{
	return fscrypt_has_encryption_key(inode);
}

int clump_fsverity_file_open(struct inode *inode, struct file *file)
{
	return fsverity_file_open(inode, file);
}
