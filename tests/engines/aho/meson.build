aho_oracle = files('oracle.c')
suites += [
  ['aho', files('test_aho.c') + aho_oracle, [], []],
  ['aho_build', files('test_aho_build.c') + aho_oracle, [], ['threads']],
]
