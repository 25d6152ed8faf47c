# A folder lists its Check programs in `suites` as [name, sources, dependencies, labels].
# The label 'threads' also runs a suite under ThreadSanitizer.
check = dependency('check', required: get_option('tests'))
if check.found()
  subdir('support')
  suites = []
  foreach folder : [
      'base',
      'decode',
      'rules',
      'regex',
      'engines/aho',
      'engines/literal',
      'engines/opencl',
      'engines/dfa',
      'engines/hybrid',
      'engines/confirm',
      'engines/indicator',
      'set',
      'scan',
      'ids',
      'yara',
      'ruleset',
      'unpack',
      'proto',
      'config',
      'daemon',
    ]
    subdir(folder)
  endforeach
  foreach suite : suites
    program = executable('test_' + suite[0], suite[1], dependencies: [support] + suite[2],
      build_by_default: false)
    test(suite[0], program, suite: suite[3], timeout: 600,
      env: {'RIFFLE_SOURCE': meson.project_source_root()})
  endforeach
endif

if not get_option('bench').disabled()
  subdir('bench')
endif
if get_option('fuzz')
  subdir('fuzz')
endif
