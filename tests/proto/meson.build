suites += [
  ['frame', files('test_frame.c'), [proto], []],
  ['writer', files('test_writer.c'), [proto], []],
  ['address', files('test_address.c'), [proto], []],
]
