/* A port to QEMU's mps2-an385, a Cortex-M3. It has no converter and no motor, so it plays a recording that
 * was loaded into its memory, or else noise, and its one joint is wherever it is told to be. */
#include "edge_board.h"
#include "edge_port.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400C)
#define UART_DIVISOR REGISTER(0x40004010)
#define TIMER_CONTROL REGISTER(0x40000000)
#define TIMER_VALUE REGISTER(0x40000004)
#define TIMER_RELOAD REGISTER(0x40000008)
#define LEDS REGISTER(0x40028000)
#define BUTTONS REGISTER(0x40028008)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define IRQ_ENABLE REGISTER(0xE000E100)
#define IRQ_UNPEND REGISTER(0xE000E280)
#define INTERRUPT_STATE REGISTER(0xE000ED04)

enum { TX_FULL = 1, RX_FULL = 2, TX_ON = 1, RX_ON = 2, RX_INTERRUPT_ON = 8, RX_INTERRUPT = 2, UART_IRQ = 1 };
enum { SYSTICK_ON = 7, SYSTICK_UNPEND = 1 << 25 };
enum { TICKS_A_MS = 25000, SAMPLES_A_MS = 2, CHANNELS = 9, SLEEP_MS = 2, CATCH_UP_SAMPLES = 16 };

typedef struct {
    uint32_t samples; /* 0 if nothing was loaded */
    float microvolts;
    int32_t counts[][CHANNELS];
} recording;

#define RECORDING ((const recording *)0x21000000)

static const char *const names[CHANNELS] = {
    "trapezius",
    "lumbar_erector_left",   "lumbar_erector_right",
    "external_oblique_left", "external_oblique_right",
    "thoracic_erector_left", "thoracic_erector_right",
    "rectus_abdominis_left", "rectus_abdominis_right",
};

static edge_board board;
static int32_t joint_position;

uint32_t edge_port_now_ms(void)
{
    static uint32_t ms, counted_ticks;
    const uint32_t whole_ms = (~TIMER_VALUE - counted_ticks) / TICKS_A_MS;
    counted_ticks += whole_ms * TICKS_A_MS;
    return ms += whole_ms;
}

int edge_port_read(void)
{
    return UART_STATE & RX_FULL ? (int)(UART_DATA & 0xFF) : -1;
}

size_t edge_port_write(const uint8_t *bytes, size_t count)
{
    size_t taken = 0;
    while (taken < count && !(UART_STATE & TX_FULL))
        UART_DATA = bytes[taken++];
    return taken;
}

void edge_port_cues(uint8_t red, uint8_t green, uint8_t blue, uint8_t motor)
{
    LEDS = (red || green || blue ? 1u : 0u) | (motor ? 2u : 0u);
}

uint8_t edge_port_battery_percent(void)
{
    return 255;
}

bool edge_port_stop_open(void)
{
    return BUTTONS & 1;
}

bool edge_port_sense(uint8_t joint, int32_t *position, int32_t *effort)
{
    (void)joint;
    *position = joint_position;
    *effort = 0;
    return true;
}

void edge_port_drive(uint8_t joint, bool powered, int32_t setpoint)
{
    (void)joint;
    if (powered)
        joint_position = setpoint;
}

static void convert(uint32_t number)
{
    static uint32_t seed;
    int32_t counts[CHANNELS];
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        seed = seed * 1664525 + 1013904223;
        counts[channel] = RECORDING->samples ? RECORDING->counts[number % RECORDING->samples][channel]
                                             : (int32_t)(seed >> 24) - 128;
    }
    edge_push(&board, counts, 0);
}

static void serve(void)
{
    uint32_t began = 0, converted = 0;
    for (;;) {
        UART_CLEAR = RX_INTERRUPT;
        IRQ_UNPEND = UART_IRQ;
        INTERRUPT_STATE = SYSTICK_UNPEND;
        if (!edge_streaming(&board)) {
            began = edge_port_now_ms();
            converted = 0;
        }
        /* An emulator can be held up for long, so samples are made by the clock and not by an interrupt. */
        uint32_t owed = (edge_port_now_ms() - began) * SAMPLES_A_MS - converted;
        for (unsigned made = 0; owed && made < CATCH_UP_SAMPLES; made++, owed--)
            convert(converted++);
        edge_poll(&board);
        if (!owed && !(UART_STATE & RX_FULL))
            __asm__ volatile("wfi");
    }
}

extern uint32_t bss_start[], bss_end[], stack_top[];

static void reset(void)
{
    __asm__ volatile("cpsid i"); /* interrupts only end the sleep */
    for (uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    const edge_config config = {
        .board = "qemu-mps2-an385",
        .unit = "uV",
        .names = names,
        .rate_millihertz = SAMPLES_A_MS * 1000000,
        .scale = RECORDING->samples ? RECORDING->microvolts : 0.125f,
        .low = -0x800000,
        .high = 0x7FFFFF,
        .flags = EDGE_SIMULATED,
        .channels = CHANNELS,
        .bits = 24,
        .joints = 1,
    };
    TIMER_RELOAD = TIMER_VALUE = UINT32_MAX;
    TIMER_CONTROL = 1;
    SYSTICK_RELOAD = SLEEP_MS * TICKS_A_MS - 1;
    SYSTICK_CONTROL = SYSTICK_ON;
    UART_DIVISOR = 27; /* 921,600 baud */
    UART_CONTROL = TX_ON | RX_ON | RX_INTERRUPT_ON;
    (void)UART_DATA; /* QEMU offers no input until this has been read once */
    IRQ_ENABLE = UART_IRQ;
    if (edge_init(&board, &config))
        serve();
    for (;;)
        __asm__ volatile("wfi");
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*entry)(void);
} vectors = {stack_top, reset};

/* There is no C library, and the compiler calls this to clear structures. */
void *memset(void *start, int value, size_t count)
{
    for (volatile unsigned char *byte = start; count; count--)
        *byte++ = (unsigned char)value;
    return start;
}
