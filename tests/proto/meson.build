suites += [
  ['frame', files('test_frame.c'), [proto], []],
  ['buffer', files('test_buffer.c'), [proto], []],
  ['address', files('test_address.c'), [proto], []],
]
suites += [['quick_json', files('test_quick_json.c'), [proto], []]]
