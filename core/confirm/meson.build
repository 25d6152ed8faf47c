core_sources += files('attempt.c', 'confirm.c', 'court.c', 'judge.c', 'origins.c', 'probe.c',
  'starts.c', 'tagged_build.c', 'tagged_run.c', 'trial.c')
