//! What a bank's memory is good for.

bitflags::bitflags! {
    /// What a bank offers, or what a request needs. A bank serves a request if it has all that the
    /// request names. The allocator takes your word for them, and knows nothing of the chip.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub struct Capabilities: u32 {
        /// A DMA controller can reach the memory.
        const DMA = 1;
        /// The memory is fast, as DTCM is. Unless [`banks!`](crate::banks) says otherwise, this is
        /// the one capability that a plain `realloc` may give up.
        const FAST = 1 << 1;
        /// The memory is on the chip.
        const INTERNAL = 1 << 2;
        /// The memory is outside the chip, as PSRAM and SDRAM are.
        const EXTERNAL = 1 << 3;

        // The upper 16 bits are the program's own.
        const _ = !0;
    }
}

impl Capabilities {
    /// One of 16 capabilities whose meaning is yours.
    ///
    /// ```
    /// # use steadyheap_banks::Capabilities;
    /// const RETAINED: Capabilities = Capabilities::custom(0);
    /// const RETAINED_DMA: Capabilities = RETAINED.union(Capabilities::DMA);
    /// ```
    ///
    /// # Panics
    ///
    /// If `number` is above 15. In a constant, that does not compile:
    ///
    /// ```compile_fail,E0080
    /// # use steadyheap_banks::Capabilities;
    /// const TOO_HIGH: Capabilities = Capabilities::custom(16);
    /// ```
    #[inline]
    pub const fn custom(number: u32) -> Self {
        assert!(number < 16, "custom capabilities have the numbers 0 to 15");
        Self::from_bits_retain(1 << (16 + number))
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Capabilities {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Capabilities({=u32:#x})", self.bits());
    }
}
