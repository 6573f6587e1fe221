//! Random functions in C and in Rust. Each takes two words, and has the variables `a` to `d`.

use fastrand::Rng;

pub const FUNCTIONS: usize = 24;
pub const INPUTS: usize = 16;
/// The first functions are the only ones that others call, which keeps the runs short.
const CALLEES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Language {
    C,
    Rust,
}

/// A whole program, whose functions are `f0`, `f1` and so on.
pub fn program(language: Language, seed: u64) -> String {
    let mut it = Generator { language, rng: Rng::with_seed(seed), callees: 0, in_loop: false };
    let mut text: String = (0..FUNCTIONS).map(|index| it.function(index)).collect();
    let all = (0..FUNCTIONS).map(|index| format!("f{index}")).collect::<Vec<_>>().join(", ");
    // Small numbers reach every case of a `switch`.
    let input = |index: usize| {
        let a = if index % 4 == 3 { it.rng.u32(..) } else { index as u32 };
        let b = it.rng.u32(..) >> it.rng.u32(..32);
        it.fill(["{$1u, $2u}", "[$1, $2]"], [a.to_string(), b.to_string()])
    };
    let inputs = (0..INPUTS).map(input).collect::<Vec<_>>().join(", ");
    text += &it.fill(
        [
            "u32 (*volatile all[])(u32, u32) = {$1};\nvolatile u32 inputs[][2] = {$2};",
            "static ALL: [extern \"C\" fn(u32, u32) -> u32; $3] = [$1];\n\
             static INPUTS: [[u32; 2]; $4] = [$2];",
        ],
        [all, inputs, FUNCTIONS.to_string(), INPUTS.to_string()],
    );
    it.fill([include_str!("frame.c"), include_str!("frame.rs.in")], []).replace("GENERATED", &text)
}

/// Each form is given in C and in Rust. `$1` and `$2` are its operands.
const OPERATIONS: [[&str; 2]; 12] = [
    ["($1 + $2)", "$1.wrapping_add($2)"],
    ["($1 - $2)", "$1.wrapping_sub($2)"],
    ["($1 * $2)", "$1.wrapping_mul($2)"],
    ["($1 ^ $2)", "($1 ^ $2)"],
    ["($1 & ~$2)", "($1 & !$2)"],
    ["($1 << ($2 & 31))", "($1 << ($2 & 31))"],
    ["(u32)((int32_t)$1 >> ($2 & 31))", "(($1 as i32 >> ($2 & 31)) as u32)"],
    ["($1 > 9 ? $2 : 7u)", "(if $1 > 9 { $2 } else { 7_u32 })"],
    ["(($1 & 0xff) | $2 << 16)", "(($1 & 0xff) | $2 << 16)"],
    ["(u32)((u64)$1 * $2 >> 32)", "((($1 as u64) * ($2 as u64) >> 32) as u32)"],
    ["(u32)(((u64)$1 << 20) >> ($2 & 63))", "(((($1 as u64) << 20) >> ($2 & 63)) as u32)"],
    ["(u32)__builtin_clz($1 | $2 | 1)", "($1 | $2).leading_zeros()"],
];

/// Those that call the compiler's library on some core.
const LONG_OPERATIONS: [[&str; 2]; 5] = [
    ["($1 / ($2 | 1))", "($1 / ($2 | 1))"],
    [
        "(u32)((int32_t)($1 >> 1) % (int32_t)($2 | 1))",
        "((($1 >> 1) as i32 % ($2 | 1) as i32) as u32)",
    ],
    ["(u32)(((u64)$1 << 9) / ($2 | 1))", "(((($1 as u64) << 9) / (($2 | 1) as u64)) as u32)"],
    [
        "(u32)((float)($1 & 1023) / (float)($2 | 1))",
        "((($1 & 1023) as f32 / ($2 | 1) as f32) as u32)",
    ],
    [
        "(u32)((double)($1 & 255) * 1.5 + (double)($2 >> 8))",
        "((($1 & 255) as f64 * 1.5 + ($2 >> 8) as f64) as u32)",
    ],
];

/// `$1` is a count, and `$2` the body.
const LOOPS: [[&str; 2]; 4] = [
    ["for (u32 i = 0; i < 3; i++) { c += i + $1; $2 }", "for i in 0..3 { c ^= i ^ $1; $2 }"],
    ["for (u32 n = $1 & 3; n--;) { $2 }", "for _ in 0..$1 & 3 { $2 }"],
    [
        "{ u32 m = $1 & 3; do { $2 } while (m--); }",
        "{ let mut m = $1 & 3; while m != 0 { m >>= 1; $2 } }",
    ],
    [
        "for (u32 k = $1 & 7; k; k &= k - 1) { $2 }",
        "for k in black_box(&[1, 2, 3][..]).iter().take($1 as usize & 3) { d ^= k; $2 }",
    ],
];

struct Generator {
    language: Language,
    rng: Rng,
    callees: usize,
    in_loop: bool,
}

impl Generator {
    fn fill<const N: usize>(&self, forms: [&str; 2], parts: [String; N]) -> String {
        let form = forms[self.language as usize].to_owned();
        (1..).zip(parts).fold(form, |text, (at, part)| text.replace(&format!("${at}"), &part))
    }

    fn function(&mut self, index: usize) -> String {
        self.callees = index.min(CALLEES);
        let depth = if index < CALLEES { 1 } else { self.rng.u32(1..=3) };
        let mut body = self.block(depth);
        if self.language == Language::C && index >= CALLEES && self.rng.u32(..12) == 0 {
            body = format!("if (setjmp(rescue)) {{ return port; }} may_throw(a); {body}");
        }
        let result = if self.rng.bool() { self.call() } else { self.expression(1) };
        self.fill(
            [
                "KEEP u32 f$1(u32 a, u32 b) { u32 c = a ^ 3, d = b;\n$2 (void)c, (void)d; return $3; }\n",
                "#[unsafe(no_mangle)] #[inline(never)] extern \"C\" fn f$1(mut a: u32, mut b: u32) -> u32 {\n\
                 port!($1); let (mut c, mut d) = (a ^ 3, b);\n$2 return $3; }\n",
            ],
            [index.to_string(), body, result],
        )
    }

    fn variable(&mut self) -> String {
        self.rng.choice(["a", "b", "c", "d"]).unwrap().to_owned()
    }

    fn expression(&mut self, depth: u32) -> String {
        let forms = match self.rng.u32(..if depth == 0 { 8 } else { 30 }) {
            0 => return self.fill(["port", "(port!())"], []),
            1 => {
                let number = self.rng.u32(..) >> self.rng.u32(..32);
                return self.fill(["$1u", "$1_u32"], [number.to_string()]);
            }
            2..8 => return self.variable(),
            8 => self.rng.choice(LONG_OPERATIONS).unwrap(),
            _ => self.rng.choice(OPERATIONS).unwrap(),
        };
        let operands = [self.variable(), self.expression(depth - 1)];
        self.fill(forms, operands)
    }

    /// Of an earlier function: direct, or through a constant table.
    fn call(&mut self) -> String {
        if self.callees == 0 {
            return self.expression(1);
        }
        let [first, second] = [(); 2].map(|()| format!("f{}", self.rng.usize(..self.callees)));
        let forms = match self.rng.u32(..6) {
            0 => [
                "({ static u32 (*const t[])(u32, u32) = {$1, $2}; t[a & 1]($3, b); })",
                "({ static T: [extern \"C\" fn(u32, u32) -> u32; 2] = [$1, $2]; T[a as usize & 1]($3, b) })",
            ],
            _ => ["$1($3, b)"; 2],
        };
        let argument = self.variable();
        self.fill(forms, [first, second, argument])
    }

    fn block(&mut self, depth: u32) -> String {
        (0..self.rng.u32(1..=3)).map(|_| self.statement(depth) + "\n").collect()
    }

    fn statement(&mut self, depth: u32) -> String {
        let (target, value) = (self.variable(), self.expression(2));
        let bit = format!("({} & {}) != 0", self.variable(), 1 << self.rng.u32(..4));
        match self.rng.u32(..if depth == 0 { 9 } else { 18 }) {
            0 | 1 => format!("{target} ^= {value};"),
            2 | 3 => self.fill(["port = $1;", "port!($1);"], [value]),
            4 => format!("{target} ^= {};", self.call()),
            5 if self.in_loop => {
                format!("if ({bit}) {{ {}; }}", self.rng.choice(["break", "continue"]).unwrap())
            }
            5 => format!("if ({bit}) {{ return {value}; }}"),
            6 => {
                let forms = self.rng.choice([
                    ["if (never) fatal($1);", "assert!(!never!(), \"{}\", $1);"],
                    [
                        "if (never) __builtin_trap();",
                        "port!(black_box(&[1, 2][..])[$1 as usize & 1]);",
                    ],
                ]);
                self.fill(forms.unwrap(), [target])
            }
            7 | 8 => self.local_array(target),
            9..12 => {
                let [then, other] = [(); 2].map(|()| self.block(depth - 1));
                format!("if ({bit}) {{ {then} }} else {{ {other} }}")
            }
            12..15 => self.switch(target, depth),
            15 => {
                let body = self.block(depth - 1);
                self.fill(
                    [
                        "__asm volatile(\"cpsid i\"); { $1 } __asm volatile(\"cpsie i\");",
                        "unsafe { asm!(\"cpsid i\") }; $1 unsafe { asm!(\"cpsie i\") };",
                    ],
                    [body],
                )
            }
            _ => {
                let outer = std::mem::replace(&mut self.in_loop, true);
                let (forms, body) = (self.rng.choice(LOOPS).unwrap(), self.block(depth - 1));
                self.in_loop = outer;
                self.fill(forms, [target, body])
            }
        }
    }

    /// Frames of many sizes, some of them aligned beyond the stack's 8 bytes.
    fn local_array(&mut self, target: String) -> String {
        let words = self.rng.choice([1, 3, 8, 40, 150, 1100]).unwrap();
        let align = self.rng.choice([4, 4, 4, 4, 4, 4, 4, 4, 8, 8, 8, 32]).unwrap();
        self.fill(
            [
                "{ _Alignas($3) volatile u32 local[$2]; local[$2 - 1] = a; $1 ^= local[$2 - 1]; }",
                "{ #[repr(align($3))] struct Local([u32; $2]);\n\
                 let mut local = core::mem::MaybeUninit::<Local>::uninit();\n\
                 $1 ^= black_box(&raw mut local).addr() as u32; }",
            ],
            [target, words.to_string(), align.to_string()],
        )
    }

    /// With a range check, or with a mask that lets the compiler leave it out.
    fn switch(&mut self, on: String, depth: u32) -> String {
        let (first, count) = (self.rng.choice([0, 0, 3]).unwrap(), self.rng.u32(3..=8));
        let mask = self.rng.choice(["7", "15", "0xff", "0xffffffff"]).unwrap();
        let case = |value: u32| {
            let forms = match self.rng.u32(..5) {
                0 => ["case $1: $2\n__attribute__((fallthrough));\n", "$1 => { $2 }\n"],
                _ => ["case $1: $2 break;\n", "$1 => { $2 }\n"],
            };
            let inner = if self.rng.u32(..4) == 0 { depth - 1 } else { 0 };
            let body = self.statement(inner);
            self.fill(forms, [value.to_string(), body])
        };
        let cases: String = (first..first + count).map(case).collect();
        self.fill(
            ["switch ($1 & $2) {\n$3 default: port = 1; }", "match $1 & $2 {\n$3 _ => port!(1) }"],
            [on, mask.to_owned(), cases],
        )
    }
}
