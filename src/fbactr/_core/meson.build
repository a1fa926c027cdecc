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

modules = [
  # graph
  'memory', 'graph', 'subgraph', 'derivatives', 'substitution',
  # tape
  'listing', 'lifting', 'assembly', 'chain_rule', 'outer_products', 'tape', 'evaluator',
  # analysis
  'forms', 'presolve', 'sums', 'balance', 'scaling', 'domains', 'excerpt', 'semidefinite', 'quadratics',
  'convexity',
  # linear algebra
  'blas', 'nullspace', 'qr', 'symmetric', 'tridiagonal', 'congruence', 'reduced', 'dense', 'ordering',
  'fronts', 'pivoting', 'ldl', 'augmented', 'sparse',
  # trust region
  'cauchy', 'dogleg', 'control', 'program', 'calibration', 'iterate', 'merit', 'step', 'region', 'stopping',
  'acceptance', 'trust_region',
  # local solve
  'penalty', 'branch', 'local',
  # certificate and search
  'follower', 'certificate', 'task', 'workspace', 'starts', 'cuts', 'descent', 'incumbent', 'polish',
  'worker', 'search',
  # kernels on NumPy arrays, for tests and benchmarks
  'probe', 'sparse_probe',
]

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: 'fbactr/_core',
  )
  if fs.exists(name + '.pyi')
    py.install_sources(name + '.pyi', subdir: 'fbactr/_core')
  endif
endforeach

py.install_sources('__init__.py', subdir: 'fbactr/_core')
