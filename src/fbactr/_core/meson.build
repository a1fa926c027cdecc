fs = import('fs')
cc = meson.get_compiler('c')

checks = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-3',
  '-I', source_root,
  '-X', 'boundscheck=' + checks,
  '-X', 'initializedcheck=' + checks,
  '-X', 'wraparound=False',
  '-X', 'cdivision=True',
  '-X', 'auto_pickle=False',
  '-X', 'binding=False',
]

numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)
c_args = [
  '-I' + numpy_include.stdout().strip(),
  '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION',
  # errno is never read, and setting it keeps sqrt from being one instruction.
  cc.get_supported_arguments('-fno-math-errno'),
]
libm = cc.find_library('m', required: false)

# Each folder is one extension module, and may use only those before it.
layers = [
  'base', 'settings', 'graph', 'tape', 'presolve', 'reductions', 'scaling', 'intervals', 'convexity',
  'linalg', 'nlp', 'mpcc', 'follower', 'multistart', 'reduced', 'linear', 'branching', 'parsing',
]
# Layers that mostly call others compile much sooner with less optimisation, and run as fast.
lighter = {
  'settings': '1', 'presolve': '2', 'scaling': '2', 'intervals': '2', 'convexity': '2', 'mpcc': '2',
  'follower': '2', 'multistart': '1', 'linear': '2', 'parsing': '2', 'reductions': '1',
}
release = get_option('optimization') == '3'

foreach name : layers
  py.extension_module(
    name,
    name / '__init__.pyx',
    cython_args: [cython_args, '--module-name', 'fbactr._core.' + name],
    c_args: c_args,
    dependencies: libm,
    override_options: release and name in lighter ? ['optimization=' + lighter[name]] : [],
    install: true,
    subdir: 'fbactr/_core',
  )
  if fs.exists(name / '__init__.pyi')
    install_data(
      name / '__init__.pyi',
      rename: name + '.pyi',
      install_dir: py.get_install_dir() / 'fbactr/_core',
      install_tag: 'python-runtime',
    )
  endif
endforeach

py.install_sources('__init__.py', subdir: 'fbactr/_core')
