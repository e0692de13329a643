//! Pixels and lettering, as PNG.

use std::ops::Range;

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster};

use crate::error::Result;

pub const WIDTH: usize = 640;
/// The height of a line of text.
pub const LINE: usize = 24;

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

    /// One line of text, smoothed, from its top left corner.
    pub fn write(&mut self, text: &str, mut left: usize, top: usize) {
        for glyph in
            text.chars().filter_map(|letter| get_raster(letter, FontWeight::Regular, RasterHeight::Size24))
        {
            for (y, row) in glyph.rows().enumerate() {
                let pixels = self.0.iter_mut().skip((top + y) * WIDTH).take(WIDTH).skip(left);
                for (pixel, &ink) in pixels.zip(row) {
                    *pixel = pixel.map(|paper| (u16::from(paper) * u16::from(255 - ink) / 255) as u8);
                }
            }
            left += glyph.width();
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
