# Installs the module as any GNU Radio out-of-tree module is installed:
#   cmake -S gr-jpotdce -B build -DCMAKE_INSTALL_PREFIX=... && cmake --install build
# All of it is Python, so nothing is compiled and GNU Radio's headers are not needed.
cmake_minimum_required(VERSION 3.16)
project(gr-jpotdce NONE)

set(ROOT ${CMAKE_CURRENT_SOURCE_DIR}/..)

# GNU Radio's Python is often not the first on PATH. Name another with -DPython3_EXECUTABLE.
if(NOT Python3_EXECUTABLE)
  find_program(FIRST_PYTHON python3)
  foreach(candidate ${FIRST_PYTHON} ${ROOT}/.venv/bin/python /usr/bin/python3)
    execute_process(COMMAND ${candidate} -c "from gnuradio import gr"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(NOT failed)
      set(Python3_EXECUTABLE ${candidate})
      break()
    endif()
  endforeach()
endif()
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)

execute_process(COMMAND ${Python3_EXECUTABLE} -c "from gnuradio import gr"
                RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
if(failed)
  message(FATAL_ERROR "${Python3_EXECUTABLE} cannot import GNU Radio. "
                      "Install GNU Radio 3.10, or set -DPython3_EXECUTABLE.")
endif()
foreach(module scipy numba zmq cvxpy ijson threadpoolctl tqdm psutil matplotlib pyqtgraph)
  execute_process(COMMAND ${Python3_EXECUTABLE} -c "import ${module}"
                  RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
  if(failed)
    message(WARNING "${Python3_EXECUTABLE} lacks ${module}; see docs/install.md.")
  endif()
endforeach()

if(Python3_SITELIB MATCHES "dist-packages$")
  set(packages dist-packages)
else()
  set(packages site-packages)
endif()
set(GR_PYTHON_DIR lib/python${Python3_VERSION_MAJOR}.${Python3_VERSION_MINOR}/${packages}
    CACHE STRING "Where Python packages go, under the prefix")

install(DIRECTORY ${ROOT}/offline_core/jpotdce ${ROOT}/python_blocks/gnuradio apps/jpotdce_apps
        DESTINATION ${GR_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY ${ROOT}/flowgraphs DESTINATION share/jpotdce
        FILES_MATCHING PATTERN "*.grc" PATTERN "*.toml" PATTERN __pycache__ EXCLUDE)

configure_file(apps/jpotdce.in jpotdce @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/jpotdce DESTINATION bin)
