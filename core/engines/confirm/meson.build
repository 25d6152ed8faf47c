core_sources += files(
  'callout.c',
  'confirm.c',
  'confirm_matcher.c',
  'instrument.c',
  'instrumented.c',
  'marks.c',
  'pcre_attempt.c',
  'pcre_verify.c',
  'reverse_search.c',
  'starts.c',
  'verifier.c',
)
