core_sources += files('attempt.c', 'callout.c', 'confirm.c', 'court.c', 'judge.c', 'marks.c',
  'origins.c', 'probe.c', 'probe_edits.c', 'starts.c', 'tagged_build.c', 'tagged_run.c', 'trial.c')
