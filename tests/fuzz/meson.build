foreach format : ['list', 'hosts', 'pat', 'json']
  executable('fuzz_' + format, 'fuzz_rules.c', dependencies: core, link_args: '-fsanitize=fuzzer',
    c_args: '-DFUZZ_FORMAT=RIFFLE_FORMAT_' + format.to_upper())
endforeach
executable('fuzz_regex_lines', 'fuzz_rules.c', dependencies: core, link_args: '-fsanitize=fuzzer',
  c_args: '-DFUZZ_FORMAT=RIFFLE_FORMAT_REGEX')
executable('fuzz_indicators', 'fuzz_indicators.c', dependencies: core,
  link_args: '-fsanitize=fuzzer')
executable('fuzz_protocol', 'fuzz_protocol.c', dependencies: daemon, link_args: '-fsanitize=fuzzer')
foreach name : ['ids', 'ids_files', 'packets', 'events']
  executable('fuzz_' + name, 'fuzz_' + name + '.c', dependencies: proto,
    link_args: '-fsanitize=fuzzer')
endforeach
executable('fuzz_regex', 'fuzz_regex.c', '../regex/oracle.c', dependencies: core,
  link_args: '-fsanitize=fuzzer')
executable('fuzz_connection', 'fuzz_connection.c', dependencies: daemon,
  link_args: '-fsanitize=fuzzer')
foreach name : ['yara', 'programs']
  executable('fuzz_' + name, 'fuzz_' + name + '.c', dependencies: core,
    link_args: '-fsanitize=fuzzer')
endforeach
executable('fuzz_unpack', 'fuzz_unpack.c', dependencies: core, link_args: '-fsanitize=fuzzer')
