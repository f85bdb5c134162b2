cmake_minimum_required(VERSION 3.16)
project(flap LANGUAGES C)

include(GNUInstallDirs)
string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
if(is_top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(flap src/check.c src/guess.c src/lbfgs.c src/objective.c src/solve.c src/spline.c src/trajectory.c
                 src/validate.c)
set(programs example/example.c test/self_test.c)
if(EXISTS ${PROJECT_SOURCE_DIR}/src/planner/planner.c) # an export of the solver alone has none
  target_sources(flap PRIVATE src/planner/planner.c)
  list(APPEND programs example/closed_loop.c test/planner_test.c)
endif()
add_library(flap::flap ALIAS flap)
target_compile_features(flap PUBLIC c_std_99)
target_include_directories(flap PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                       $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
  # These make square roots and comparisons plain arithmetic. Never add -ffast-math: NaN must stay detectable.
  target_compile_options(flap PRIVATE -fno-math-errno -fno-trapping-math -ffp-contract=fast)
  target_link_libraries(flap PUBLIC m)
endif()

install(TARGETS flap EXPORT flap)
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT flap FILE flap-config.cmake NAMESPACE flap:: DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/flap)

if(is_top_level)
  enable_testing()
  foreach(source ${programs})
    get_filename_component(name ${source} NAME_WE)
    set(program flap_${name})
    add_executable(${program} ${source} ${FLAP_BOARD_SOURCES})
    target_include_directories(${program} PRIVATE example)
    target_link_libraries(${program} PRIVATE flap)
    add_test(NAME ${program} COMMAND ${program})
  endforeach()
endif()
