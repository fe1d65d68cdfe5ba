// Runs the sketch on a PC. For a second the host reads, and repeats the command on standard input.
// Then it freezes, and a write that overfills its buffer never returns. Exits 0 if the drive is off by then.
#include <stdio.h>
#include <stdlib.h>

Port Serial;
static uint32_t now;
static int drive, unread, commandSize, commandAt;
static uint8_t command[64];

uint32_t micros() { return now; }
uint32_t millis() { return now / 1000; }
void analogWrite(int, int value) { drive = value; }
int roomAtHost() { return 4096 - unread; }
int Stream::available() { return commandSize - commandAt; }
int Stream::read() { return command[commandAt++]; }

size_t Stream::write(const uint8_t *data, size_t size) {
  if (int(size) > roomAtHost()) exit(drive != 0);
  unread += size;
  return fwrite(data, 1, size, stdout);
}

int main() {
  commandSize = fread(command, 1, sizeof command, stdin);
  setup();
  for (; now < 7000000; now += 100) {
    if (now < 1000000 && now % 10000 == 0) unread = commandAt = 0;
    loop();
  }
  return drive != 0;
}
