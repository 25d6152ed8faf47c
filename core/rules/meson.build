core_sources += files(
  'block.c',
  'cutter.c',
  'json.c',
  'json_walk.c',
  'lines.c',
  'list.c',
  'notices.c',
  'pat.c',
  'read.c',
  'rules.c',
  'syntax.c',
)
