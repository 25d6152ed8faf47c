suites += [
  ['driver', files('test_driver.c', 'model.c'), [], []],
  ['scan_limits', files('test_limits.c', 'model.c'), [], ['threads']],
  ['no_memory', files('test_memory.c'),
    [declare_dependency(link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc')], []],
]
