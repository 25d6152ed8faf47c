core_sources += files('batch.c', 'call.c', 'collect.c', 'deliver.c', 'input.c', 'keys.c', 'lane.c',
  'run.c', 'scan.c', 'spans.c', 'stream.c')
