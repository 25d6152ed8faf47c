core_sources += files(
  'batch.c',
  'call.c',
  'collect.c',
  'deliver.c',
  'leftmost.c',
  'pass.c',
  'scan.c',
  'stream.c',
)
