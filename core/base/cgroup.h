/* The share of the machine that the process's control group allows it, as in a container. */
#ifndef RIFFLE_BASE_CGROUP_H
#define RIFFLE_BASE_CGROUP_H

/* The tightest CPU quota of the process's group and those above it, in CPUs and rounded up, or
 * UINT_MAX when there is none. It reads versions 1 and 2. `root` precedes each path, and is ""
 * except in tests. */
unsigned cgroup_cpu_quota(const char *root);
#endif
