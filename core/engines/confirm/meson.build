core_sources += files(
  'attempt.c',
  'callout.c',
  'confirm.c',
  'court.c',
  'judge.c',
  'marks.c',
  'origins.c',
  'probe.c',
  'probe_edits.c',
  'starts.c',
  'trial.c',
)
