core_sources += files('advance.c', 'bytes.c', 'explain.c', 'flow.c', 'graph.c', 'index.c', 'inherit.c', 'lanes.c',
  'lazy.c', 'price.c',
  'model.c', 'plan.c', 'planner.c', 'probes.c', 'program.c', 'run.c', 'saved.c', 'step.c',
  'stitch.c', 'suffixes.c', 'sweep.c', 'trim.c')
avx2_sources += files('bytes_avx2.c')
avx512_sources += files('bytes_avx512.c')
