# run.py runs every program here that is named bench_*.
add_languages('cpp', native: false)
hyperscan = dependency('libhs')

executable('bench_scan', 'bench_scan.c', 'generate.c', 'harness.c', 'measure.c', 'motifs.c',
  'patterns.c', 'peer_hyperscan.c', 'peer_re2.cc', 'section_engines.c', 'section_growth.c',
  'section_variants.c', 'section_workloads.c', 'targets.c', 'workload.c',
  dependencies: [core, hyperscan, dependency('re2')])
# matrix.py runs this one.
executable('matrix_cells', 'matrix_cells.c', 'harness.c', 'measure.c', 'patterns.c',
  'peer_hyperscan.c', 'workload.c', dependencies: [core, hyperscan])
executable('bench_indicators', 'bench_indicators.c', 'harness.c', dependencies: core)
executable('bench_reload', 'bench_reload.c', 'harness.c', dependencies: core)

dictionary_sources = files('dictionary.c', 'generate.c', 'harness.c', 'motifs.c', 'patterns.c',
  'workload.c')
executable('bench_aho', 'bench_aho.c', dictionary_sources, dependencies: core)
if have_opencl
  executable('bench_opencl', 'bench_opencl.c', dictionary_sources, dependencies: core)
endif
executable('bench_daemon', 'bench_daemon.c', 'wire.c', 'generate.c', 'harness.c', 'motifs.c',
  'patterns.c', 'workload.c', dependencies: proto)
executable('bench_ids', 'bench_ids.c', 'harness.c', 'patterns.c', 'peer_hyperscan.c', 'workload.c',
  dependencies: [proto, hyperscan])
executable('bench_sfa', 'bench_sfa.c', 'harness.c', 'motifs.c', '../engines/dfa/plain_sfa.c',
  dependencies: core)
executable('bench_split', 'bench_split.c', 'harness.c', 'motifs.c', dependencies: core)
executable('bench_confirm', 'bench_confirm.c', 'harness.c', '../regex/oracle.c', dependencies: core)
executable('bench_clamd', 'bench_clamd.c', dictionary_sources, dependencies: core)
configure_file(input: 'yara_peers.py', output: 'bench_yara', copy: true)
executable('bench_unpack', 'bench_unpack.c', dictionary_sources,
  dependencies: [core, dependency('zlib')])
