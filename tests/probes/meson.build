py.extension_module(
  'fbactr_probes',
  'fbactr_probes.pyx',
  cython_args: cython_args,
  c_args: c_args,
  dependencies: libm,
  install: true,
)
