suites += [
  ['config', files('test_config.c'), [config], []],
  ['loop', files('test_loop.c'), [daemon], ['threads']],
]
