literal_samples = files('words.c') + aho_oracle
suites += [
  ['literal', files('test_literal.c') + literal_samples, [], []],
  ['literal_banks', files('test_banks.c') + literal_samples, [], []],
  ['literal_kernels', files('test_kernels.c') + literal_samples, [], []],
  ['literal_threads', files('test_literal_threads.c') + literal_samples, [], ['threads']],
]
