core_sources += files(
  'compile.c',
  'costs.c',
  'duplicate_ids.c',
  'input.c',
  'layer.c',
  'read.c',
  'result.c',
  'reuse.c',
  'scan_scratch.c',
  'set.c',
  'tags.c',
  'whole.c',
)
