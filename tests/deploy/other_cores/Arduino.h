// Stands in for Arduino cores whose ports do not tell how much room they have as the AVR core's do.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define F(text) text
#define constrain(value, low, high) ((value) < (low) ? (low) : (value) > (high) ? (high) : (value))
enum { OUTPUT, A0, A1 };

int roomAtHost();

struct Stream {
  int available();
  int read();
  size_t write(const uint8_t *data, size_t size);
#ifdef ANSWERS_ZERO
  virtual int availableForWrite() { return 0; }
#endif
};

struct Port : Stream {
  void begin(uint32_t) {}
  void println(const char *) {}
#ifdef ONLY_ITS_CLASS_KNOWS
  int availableForWrite() { return roomAtHost() < 127 ? roomAtHost() : 127; }
#endif
};

extern Port Serial;
uint32_t micros();
uint32_t millis();
void analogWrite(int pin, int value);
inline int analogRead(int) { return 512; }
inline void pinMode(int, int) {}
