suites += [
  ['config', files('test_config.c'), [config], []],
]
