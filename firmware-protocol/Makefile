BUILD ?= build
CROSS ?= arm-none-eabi-
CORE := $(wildcard core/*.c)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror -Icore
CORTEX_M3 := -mcpu=cortex-m3 -mthumb -Os -ffreestanding -nostdlib -DEDGE_MAX_CHANNELS=9

.PHONY: size qemu

size: $(BUILD)/qemu.elf
	$(CROSS)size $<

qemu: $(BUILD)/qemu.elf
	qemu-system-arm -M mps2-an385 -display none -monitor none -nic none -serial pty -kernel $<

$(BUILD)/qemu.elf: $(CORE) ports/qemu/main.c ports/qemu/link.ld $(wildcard core/*.h)
	@mkdir -p $(BUILD)
	$(CROSS)gcc $(STRICT) $(CORTEX_M3) -T ports/qemu/link.ld $(filter %.c,$^) -lgcc -o $@

$(BUILD)/script: $(CORE) ports/script/main.c $(wildcard core/*.h)
	@mkdir -p $(BUILD)
	$(CC) $(STRICT) -g -fsanitize=address,undefined -fno-sanitize-recover=all $(filter %.c,$^) -o $@

$(BUILD)/fuzz: $(CORE) ports/fuzz/main.c $(wildcard core/*.h)
	@mkdir -p $(BUILD)
	clang $(STRICT) -g -O1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all $(filter %.c,$^) -o $@
