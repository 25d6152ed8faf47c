suites += [
  ['byte_class', files('test_byte_class.c'), [], []],
  ['cgroup', files('test_cgroup.c'), [], []],
  ['error', files('test_error.c'), [], []],
  ['pool', files('test_pool.c'), [], ['threads']],
  ['search', files('test_search.c'), [], []],
  ['utf8', files('test_utf8.c'), [], []],
]
