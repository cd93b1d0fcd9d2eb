#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| charter::fuzzing::duration(input));
