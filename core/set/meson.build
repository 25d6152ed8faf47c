core_sources += files('compile.c', 'layer.c', 'namesakes.c', 'reuse.c', 'set.c', 'tags.c',
  'whole.c')
