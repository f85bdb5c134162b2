# A project of its own. Install the library, and give its prefix as CMAKE_PREFIX_PATH.
cmake_minimum_required(VERSION 3.16)
project(flap_from_cpp LANGUAGES CXX)

find_package(flap REQUIRED)
add_executable(flap_from_cpp main.cpp)
target_compile_features(flap_from_cpp PRIVATE cxx_std_17)
target_link_libraries(flap_from_cpp PRIVATE flap::flap)
