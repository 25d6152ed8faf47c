if have_opencl
  kernel_cache = declare_dependency(
    compile_args: '-DKERNEL_CACHE="@0@"'.format(meson.project_build_root() / 'pocl-cache'))
  suites += [
    ['opencl', files('test_opencl.c', 'faults.c') + aho_oracle, [kernel_cache], []],
    ['opencl_measured', files('test_measured.c'), [], []],
  ]
endif
