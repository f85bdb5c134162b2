/* Start-up for QEMU's MPS2 AN500, and a meter round the costly calls. Output goes through semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "flap.h"
#if __has_include("flap_planner.h")
#include "flap_planner.h"
#endif

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value, reload */
#define PAINT 0xA5C3A5C3u
/* Under -icount shift=0 an instruction takes 1 ns, and the timer counts down at 25 MHz. */
enum { INSTRUCTIONS_A_TICK = 40, PAINTED_WORDS = 8192 };

extern char data_source[], data_start[], data_end[], __bss_start__[], __bss_end__[], stack_top[];
int main(void);
void initialise_monitor_handles(void);
void reset(void);

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb" ::: "memory");
    memcpy(data_start, data_source, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(__bss_start__, 0, (uintptr_t)__bss_end__ - (uintptr_t)__bss_start__);
    TIMER[1] = TIMER[2] = UINT32_MAX;
    TIMER[0] = 1;
    initialise_monitor_handles();
    exit(main());
}

static void fault(void) { _Exit(99); }

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};

/* Paints the stack below the caller, makes the call, and reports what it took. */
#define METER(name, call) \
    volatile uint32_t *top; \
    __asm__ volatile("mov %0, sp" : "=r"(top)); \
    for (int k = 1; k <= PAINTED_WORDS; ++k) top[-k] = PAINT; \
    const uint32_t started = TIMER[1]; \
    const flap_error error = call; \
    const uint32_t ticks = started - TIMER[1]; \
    int words = PAINTED_WORDS; \
    while (words && top[-words] == PAINT) --words; \
    printf("[%s: %.0f instructions, %d bytes of stack]\n", name, (double)ticks * INSTRUCTIONS_A_TICK, 4 * words); \
    return error

flap_error __real_flap_solve(const flap_problem *, const flap_budget *, flap_workspace *, flap_solution *);
flap_error __real_flap_check(const flap_vehicle *, const flap_grid *, const flap_trajectory *, flap_real,
                             flap_verdict *);

flap_error __wrap_flap_solve(const flap_problem *problem, const flap_budget *budget, flap_workspace *workspace,
                             flap_solution *solution)
{
    METER("solve", __real_flap_solve(problem, budget, workspace, solution));
}

flap_error __wrap_flap_check(const flap_vehicle *vehicle, const flap_grid *grid, const flap_trajectory *trajectory,
                             flap_real from, flap_verdict *verdict)
{
    METER("check", __real_flap_check(vehicle, grid, trajectory, from, verdict));
}

#ifdef FLAP_PLANNER_H
flap_error __real_flap_planner_watch(flap_planner *, const flap_world *, double);
flap_error __real_flap_planner_replan(flap_planner *, const flap_world *, const flap_guide *);

flap_error __wrap_flap_planner_watch(flap_planner *planner, const flap_world *world, double time)
{
    METER("watch", __real_flap_planner_watch(planner, world, time));
}

flap_error __wrap_flap_planner_replan(flap_planner *planner, const flap_world *world, const flap_guide *guide)
{
    METER("replan", __real_flap_planner_replan(planner, world, guide));
}
#endif
