core_sources += files(
  'batch.c',
  'call.c',
  'collect.c',
  'deliver.c',
  'run.c',
  'scan.c',
  'spans.c',
  'stream.c',
)
