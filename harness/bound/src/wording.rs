//! How a note is put to the user.

use crate::analyser::Analyser;
use crate::note::Note;

/// Like [`describe`], but alike for all places where a note of the kind holds, unless the user stated it.
pub(crate) fn describe_briefly(analyser: &mut Analyser<'_>, note: Note) -> String {
    let left_out = &analyser.assumptions.left_out;
    match note {
        Note::Marked { .. } => "the heap's loops have the bounds that it records".to_owned(),
        Note::Split { .. } => "accesses at odd offsets are priced as unaligned".to_owned(),
        Note::DeadEnd { callee, .. } if callee.is_none_or(|it| !left_out.contains_key(&it)) => {
            "not counted: paths that never return, as after a panic or a fault handler".to_owned()
        }
        _ => describe(analyser, note),
    }
}

pub(crate) fn describe(analyser: &mut Analyser<'_>, note: Note) -> String {
    let image = analyser.image;
    let at = |address: u32| format!("{address:#x} ({})", image.place(address));
    match note {
        Note::Loop { head, bound, shape } => {
            let caution = shape.caution().map(|it| format!("; {it}")).unwrap_or_default();
            format!(
                "stated: the first instruction of the loop at {} runs at most {bound} times{caution}",
                at(head)
            )
        }
        Note::Marked { head, bound } => format!(
            "the heap records that the first instruction of its loop at {} runs at most {bound} times",
            at(head)
        ),
        Note::DeadEnd { callee: Some(callee), .. }
            if analyser.assumptions.left_out.contains_key(&callee) =>
        {
            format!("left out: {}", analyser.assumptions.left_out[&callee])
        }
        Note::Targets { address } => {
            let targets: Vec<String> =
                analyser.assumptions.targets[&address].iter().map(|&to| image.place(to)).collect();
            format!("stated: {} goes only to {}", at(address), targets.join(", "))
        }
        Note::DeadEnd { address, callee: Some(callee) } => {
            let stated =
                if analyser.assumptions.no_return.contains(&callee) { "as stated, " } else { "" };
            format!(
                "not counted: the call at {} of {}, which {stated}never returns",
                at(address),
                image.function(callee)
            )
        }
        Note::Split { address } => format!("the access at {} is priced as unaligned", at(address)),
        Note::Aligned if analyser.model.unaligned => {
            "each access through a pointer is priced as unaligned".to_owned()
        }
        Note::Aligned => "accesses through pointers are aligned, unless listed. If they may point \
            into packed data or byte buffers, add --unaligned: up to 2 more bus accesses each"
            .to_owned(),
        Note::Barrier => {
            "a barrier waits for one access to memory at most; Arm gives it no upper limit"
                .to_owned()
        }
        Note::Float => format!(
            "no lazy stacking is pending. In a handler that has interrupted floating-point code, \
             the first floating-point instruction saves 17 words: add {} cycles",
            analyser.model.lazy_stacking()
        ),
        Note::Coprocessor => {
            "an instruction for a coprocessor counts as one, however long it waits, \
            and is not an Arm Custom Instruction, which has the same encoding"
                .to_owned()
        }
        Note::Unpriced { address } => format!(
            "no cycles are given, as the model has no figure for `{}` at {}",
            analyser.decoder.text(address),
            at(address)
        ),
        Note::Unseen { .. } => {
            "on the paths that are not counted, code that is reached through a pointer or an \
            exception either returns to its caller, or never comes back"
                .to_owned()
        }
        Note::DeadEnd { address, callee: None } => {
            let is_stated = analyser.assumptions.no_return_from.contains(&address);
            let stated = if is_stated { "as stated, " } else { "" };
            format!(
                "not counted: paths through `{}` at {}, which {stated}never return",
                analyser.decoder.text(address),
                at(address)
            )
        }
    }
}
