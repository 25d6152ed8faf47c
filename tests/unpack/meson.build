suites += [
  ['unpack_signs', files('test_signs.c'), [], []],
  ['unpack_streams', files('test_streams.c'), [], []],
]
