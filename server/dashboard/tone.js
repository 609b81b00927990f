// A tone whose pitch rises with a number, for aligning with both eyes on the mirror.
const START_HZ = 660;
const VOLUME = 0.15;
const GLIDE_S = 0.03;

let audio, oscillator, loudness, reference;
export let toneIsOn = false;

// A browser allows sound only after a press, so this must be called from one.
export function switchTone() {
  if (!audio) {
    audio = new AudioContext();
    oscillator = new OscillatorNode(audio, { type: "triangle", frequency: START_HZ });
    loudness = new GainNode(audio, { gain: 0 });
    oscillator.connect(loudness).connect(audio.destination);
    oscillator.start();
  }
  toneIsOn = !toneIsOn;
  audio[toneIsOn ? "resume" : "suspend"]();
  retune();
}

// The next value gets the starting pitch.
export function retune() {
  reference = undefined;
}

// Near the first value, 4 % more is about a semitone. Far from it the steps shrink, so that a thousandfold
// change either way stays audible. `least` is the smallest value that means anything; null is silence.
export function sound(value, least) {
  if (!toneIsOn) return;
  loudness.gain.setTargetAtTime(value === null ? 0 : VOLUME, audio.currentTime, GLIDE_S);
  if (value === null) return;
  const level = Math.max(value, 0) + least;
  reference ??= level;
  const octaves = 0.6 * Math.asinh(2.5 * Math.log2(level / reference));
  oscillator.frequency.setTargetAtTime(START_HZ * 2 ** octaves, audio.currentTime, GLIDE_S);
}
