// A coopreg serial plant. Edit the constants, begin(), measure() and actuate() for your rig.
//
// As it stands it drives two RC stages, a plant that is safe to get wrong:
//
//   pin 9 --[10k]--+--[10k]--+
//                  A0        A1
//                 22uF      22uF
//                 GND       GND
#include "coopreg_link.h"

const uint8_t STATES = 2, INPUTS = 1, OUTPUTS = 1;  // as in the fleet file
const uint32_t BAUD = 115200;                       // as in the fleet file
const uint32_t PERIOD_US = 3000;                    // between samples; keep it shorter than a tick
const uint32_t TIMEOUT_MS = 250;                    // without a command for this long, apply SAFE_INPUT
const float SAFE_INPUT[INPUTS] = {0};

const uint8_t DRIVE_PIN = 9;
const float SUPPLY = 5.0;  // V

void begin() {
  pinMode(DRIVE_PIN, OUTPUT);
}

// If y is all that you measure, set STATES to 0 and leave x alone.
// Neither measure() nor actuate() may wait for anything: the watchdog runs in the same loop.
void measure(float x[], float y[]) {
  x[0] = analogRead(A0) * (SUPPLY / 1023);
  x[1] = analogRead(A1) * (SUPPLY / 1023);
  y[0] = x[1];
}

void actuate(const float u[]) {
  const float volts = constrain(u[0], 0, SUPPLY);  // the board's own limit, whatever it is told
  analogWrite(DRIVE_PIN, int(volts * (255 / SUPPLY) + 0.5));
}

// The rest is the same for every rig.

CoopregLink<STATES, INPUTS, OUTPUTS> follower(Serial);
static_assert(follower.SAMPLE_BYTES * 10e6 / BAUD < 0.9 * PERIOD_US,
              "The samples do not fit on the line. Raise BAUD or PERIOD_US.");

bool driven = false;
uint32_t lastCommandMs, lastSampleUs;

void setup() {
  begin();
  actuate(SAFE_INPUT);
  Serial.begin(BAUD);
  Serial.println(F("coopreg plant"));
}

void loop() {
  float u[INPUTS];
  if (follower.receive(u)) {
    actuate(u);
    driven = true;
    lastCommandMs = millis();
  } else if (driven && millis() - lastCommandMs > TIMEOUT_MS) {
    actuate(SAFE_INPUT);
    driven = false;
  }

  // Differences of unsigned times stay right when micros() wraps.
  const uint32_t now = micros();
  if (now - lastSampleUs >= PERIOD_US) {
    lastSampleUs = now;
    float x[STATES ? STATES : 1], y[OUTPUTS];
    measure(x, y);
    follower.send(now, driven, x, y);
  }
}
