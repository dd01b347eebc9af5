/* A heater on libmodbus: server tcp PORT, or server rtu PATH. It is unit 7.
 *
 * Input register 3 is the temperature in tenths. It follows the power in holding registers 10 and
 * 11, a float with its low word first. Coil 0 is copied to discrete input 0.
 */
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int serial = !strcmp(argv[1], "rtu");
    modbus_t *bus = serial ? modbus_new_rtu(argv[2], 115200, 'N', 8, 1)
                           : modbus_new_tcp("127.0.0.1", atoi(argv[2]));
    modbus_mapping_t *memory = modbus_mapping_new(8, 8, 200, 200);
    modbus_set_slave(bus, 7);
    int listener = serial ? modbus_connect(bus) : modbus_tcp_listen(bus, 1);
    if (listener < 0) return 1;
    puts("is serving");
    fflush(stdout);

    double temperature = 20;
    for (;;) {
        if (!serial) modbus_tcp_accept(bus, &listener);
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        int size;
        while ((size = modbus_receive(bus, request)) >= 0) {
            uint32_t bits = (uint32_t)memory->tab_registers[11] << 16 | memory->tab_registers[10];
            float power;
            memcpy(&power, &bits, sizeof power);
            temperature += 0.03 * (20 + power - temperature);
            memory->tab_input_registers[3] = (uint16_t)(10 * temperature + 0.5);
            memory->tab_input_bits[0] = memory->tab_bits[0];
            if (size) modbus_reply(bus, request, size, memory);
        }
        if (!serial) modbus_close(bus);
        else if (errno != EMBBADCRC && errno != ETIMEDOUT && errno != EMBBADDATA) return 1;
    }
}
