# The headers are all that the engine needs to build. The library is loaded at run time.
have_opencl = cc.has_header('CL/cl.h', required: get_option('opencl'))
core_sources += files('errors.c')
if have_opencl
  core_deps += dependency('dl')
  core_sources += files('api.c', 'device.c', 'engine.c', 'measured.c', 'pipeline.c', 'queue.c',
    'table.c')
  core_sources += custom_target('kernels', input: ['table.cl', 'walk.cl'], output: 'kernels.c',
    command: [embed, 'core/engines/opencl/kernels.h', 'opencl_source', '@OUTPUT@', '@INPUT@'])
else
  core_sources += files('absent.c')
endif
