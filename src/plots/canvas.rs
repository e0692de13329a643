//! Pixels and lettering, as PNG.

use std::ops::Range;

use crate::error::Result;

pub const WIDTH: usize = 640;
pub const GLYPH: usize = 8;
const INK: [u8; 3] = [60; 3];

pub struct Canvas(Vec<[u8; 3]>);

impl Canvas {
    pub fn new(height: usize) -> Self {
        Self(vec![[255; 3]; WIDTH * height])
    }

    /// Paints a rectangle with `colour(y, x)`, counted from its own corner.
    pub fn paint(
        &mut self,
        rows: Range<usize>,
        cols: Range<usize>,
        colour: impl Fn(usize, usize) -> [u8; 3],
    ) {
        for (y, row) in rows.enumerate() {
            for (x, pixel) in self.0[row * WIDTH..][cols.clone()].iter_mut().enumerate() {
                *pixel = colour(y, x);
            }
        }
    }

    pub fn write(&mut self, text: &str, left: usize, top: usize, scale: usize) {
        for (index, letter) in text.bytes().enumerate() {
            let glyph = font8x8::legacy::BASIC_LEGACY[usize::from(letter & 0x7f)];
            for (y, x) in (0..GLYPH * scale).flat_map(|y| (0..GLYPH * scale).map(move |x| (y, x))) {
                let column = left + index * GLYPH * scale + x;
                if glyph[y / scale] >> (x / scale) & 1 == 1 && column < WIDTH {
                    self.0[(top + y) * WIDTH + column] = INK;
                }
            }
        }
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, WIDTH as u32, (self.0.len() / WIDTH) as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header().map_err(super::not_drawn)?;
        writer
            .write_image_data(self.0.as_flattened())
            .and_then(|()| writer.finish())
            .map_err(super::not_drawn)?;
        Ok(bytes)
    }
}
