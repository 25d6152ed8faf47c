core_sources += files('compile.c', 'layer.c', 'namesakes.c', 'reuse.c', 'set.c', 'tags.c',
  'whole.c')

lacks = configuration_data()
foreach name : ['regex_parse', 'confirm_build', 'regex_find_starts']
  lacks.set('LACKS_' + name, run_command('grep', '-rqE', '^(enum riffle_code )?' + name + '[(]',
    '--include=*.c', '../regex', '../confirm', check: false).returncode() != 0)
endforeach
configure_file(output: 'pending.h', configuration: lacks)
core_sources += files('pending.c')
