# Bare-metal Cortex-M7 with a single-precision FPU, on QEMU's MPS2 AN500 board.
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR arm)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_C_FLAGS_INIT "-mcpu=cortex-m7 -mthumb -mfpu=fpv5-sp-d16 -mfloat-abi=hard -ffunction-sections")
string(APPEND CMAKE_C_FLAGS_INIT " --specs=nano.specs")
set(CMAKE_C_FLAGS_RELEASE "-O2" CACHE STRING "")
set(CMAKE_EXE_LINKER_FLAGS_INIT
    "--specs=rdimon.specs -u _printf_float -T \"${CMAKE_CURRENT_LIST_DIR}/mps2.ld\" -Wl,--gc-sections")
string(APPEND CMAKE_EXE_LINKER_FLAGS_INIT " -Wl,--wrap=flap_solve,--wrap=flap_check")
string(APPEND CMAKE_EXE_LINKER_FLAGS_INIT " -Wl,--wrap=flap_planner_watch,--wrap=flap_planner_replan")
set(FLAP_BOARD_SOURCES "${CMAKE_CURRENT_LIST_DIR}/board.c")
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-system-arm -M mps2-an500 -display none -monitor none -serial none -nic none
    -icount shift=0 -semihosting -kernel)
