if have_opencl
  suites += [['opencl', files('test_opencl.c', 'faults.c') + aho_oracle, [], []]]
endif
