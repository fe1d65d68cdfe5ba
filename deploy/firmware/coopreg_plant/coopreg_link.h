// The board's side of coopreg's serial protocol. Nothing here depends on the rig.
// A frame is END, the escaped payload and its CRC-32, END (SLIP, RFC 1055). Numbers are little-endian.
#pragma once

#include <Arduino.h>
#include <math.h>
#include <string.h>

template <uint8_t States, uint8_t Inputs, uint8_t Outputs>
class CoopregLink {
 public:
  static const unsigned SAMPLE_BYTES = 15 + 4 * (States + Outputs);  // on the wire, before escaping

  template <class Port>
  explicit CoopregLink(Port &port) : port_(port), ownPort_(&port), room_(&roomIn<Port>) {}

  // Takes in what has arrived. True if that completed a command, which is then in u.
  bool receive(float u[Inputs]) {
    bool fresh = false;
    for (int left = port_.available(); left > 0; left--) {
      uint8_t value = port_.read();
      if (value == SLIP_END) {
        fresh |= takeCommand(u);
        length_ = 0;
        escaped_ = false;
      } else if (value == SLIP_ESC) {
        escaped_ = true;
      } else {
        if (escaped_) value = value == SLIP_ESC_END ? SLIP_END : SLIP_ESC;
        escaped_ = false;
        if (length_ < sizeof command_) command_[length_] = value;
        if (length_ <= sizeof command_) length_++;  // one past the end marks a frame that is too long
      }
    }
    if (fresh) unanswered_ = 0;
    return fresh;
  }

  // Skips the sample if the host is not reading, because waiting would hold up the watchdog.
  void send(uint32_t stamp, bool driven, const float *x, const float *y) {
    if (mightWait(driven)) return;
    uint8_t body[SAMPLE_BYTES - 2] = {uint8_t(driven ? 'D' : 'I'), PROTOCOL, States, Inputs, Outputs};
    memcpy(body + 5, &stamp, 4);
    memcpy(body + 9, x, 4 * States);
    memcpy(body + 9 + 4 * States, y, 4 * Outputs);
    const uint32_t check = crc32(body, sizeof body - 4);
    memcpy(body + sizeof body - 4, &check, 4);

    uint8_t frame[2 * SAMPLE_BYTES];
    size_t size = 0;
    frame[size++] = SLIP_END;
    for (uint8_t value : body) {
      if (value == SLIP_END || value == SLIP_ESC) {
        frame[size++] = SLIP_ESC;
        value = value == SLIP_END ? SLIP_ESC_END : SLIP_ESC_ESC;
      }
      frame[size++] = value;
    }
    frame[size++] = SLIP_END;
    port_.write(frame, size);
    if (unanswered_ < HOST_BUFFER) unanswered_ += size;
  }

 private:
  enum : uint8_t { PROTOCOL = 1, SLIP_END = 0xC0, SLIP_ESC = 0xDB, SLIP_ESC_END = 0xDC, SLIP_ESC_ESC = 0xDD };

  static const unsigned HOST_BUFFER = 3000;  // bytes; Linux holds 4096 for a program that has stopped reading

  // Stream lacks availableForWrite() in some cores, such as the Due's, so the port's own class is asked.
  template <class Port>
  static auto askRoom(Port &port, int) -> decltype(int(port.availableForWrite())) {
    return port.availableForWrite();
  }
  template <class Port>
  static int askRoom(Port &, long) { return 0; }
  template <class Port>
  static int roomIn(void *port) { return askRoom(*static_cast<Port *>(port), 0); }

  bool mightWait(bool driven) {
    const int room = room_(ownPort_);
    if (room > mostRoom_) mostRoom_ = room;
    if (mostRoom_ > 0) return room < int(SAMPLE_BYTES) && room < mostRoom_;
    // This port always answers 0, as on the Uno R4 WiFi and the mbed cores. A command shows that the host
    // is reading, and once the safe input is applied, waiting does no harm.
    return driven && unanswered_ >= HOST_BUFFER;
  }

  static uint32_t crc32(const uint8_t *data, size_t size) {
    uint32_t crc = 0xFFFFFFFF;
    while (size--) {
      crc ^= *data++;
      for (uint8_t i = 0; i < 8; i++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
  }

  bool takeCommand(float u[Inputs]) const {
    if (length_ != sizeof command_ || command_[0] != 'U' || command_[1] != PROTOCOL) return false;
    const uint32_t check = crc32(command_, sizeof command_ - 4);
    if (memcmp(&check, command_ + sizeof command_ - 4, 4) != 0) return false;
    float values[Inputs];
    memcpy(values, command_ + 2, sizeof values);
    for (float value : values) {
      if (!isfinite(value)) return false;
    }
    memcpy(u, values, sizeof values);
    return true;
  }

  Stream &port_;
  void *ownPort_;
  int (*room_)(void *);
  int mostRoom_ = 0;
  unsigned unanswered_ = 0;  // bytes sent since the last command
  uint8_t command_[6 + 4 * Inputs];
  size_t length_ = 0;
  bool escaped_ = false;
};
