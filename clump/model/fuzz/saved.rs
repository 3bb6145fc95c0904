//! Loads any bytes as a saved model and as a profile, and uses whatever is accepted as the module would.

#![no_main]

use clump_model::saved::{self, Choice, Saved, HEADER_BYTES};
use clump_model::{
    is_plain_path, Cause, Handle, PagedHeap, Kind, Meter, Reading, Millis, Model, Outcome, Page, Policy, Request, Run, Settings,
    Shares, Strategy, Trigger,
};

/// Far more than a model that is this small has reason to ask for.
const FETCHES_MAX: usize = 100_000;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = Saved::parse(bytes);
    let Some(bytes) = resealed(bytes) else { return };
    let Ok(file) = Saved::parse(&bytes) else {
        return;
    };
    let settings = settings_for(&file);
    if let Ok((_, model)) = saved::decode(&bytes, PagedHeap(file.page_bytes), settings) {
        check(model, &file);
    }
    let mut model = Model::new(PagedHeap(file.page_bytes), settings);
    if saved::import(&mut model, &file, &Choice::ALL).is_ok() {
        check(model, &file);
    }
});

fn check(mut model: Model<PagedHeap>, file: &Saved) {
    drive(&mut model, file);
    steer(&mut model, file);
    model.catch_up(Millis(1 << 30));
    assert!(!model.is_over_cap());

    let mut again = vec![0; saved::size_bound(&model)];
    let length = saved::encode(&model, &file.header.uuid, &mut again).expect("size_bound is enough");
    Saved::parse(&again[..length]).expect("what the model saves is valid");
}

/// Credits each burst by the rates that it was loaded with, and then pins or forgets it.
fn steer(model: &mut Model<PagedHeap>, file: &Saved) {
    let (mut meter, mut request) = (Meter::default(), Request::default());
    let reading = Reading {
        pages: 1,
        foreseen: 1,
        ..Reading::default()
    };
    for (at, list) in file.lists().enumerate() {
        let trigger = list.trigger;
        request.reader.cause = Some(Cause { trigger, task: 1 });
        meter.read(model, Default::default(), &request, &reading);
        let _ = match at % 2 {
            0 => model.pin(trigger, true),
            _ => model.forget(trigger),
        };
    }
    for burst in model.learned(Millis(0)) {
        assert!(burst.path.is_empty() || burst.name.is_of(burst.path));
    }
}

/// With the length and the checksum made right, which a fuzzer would never manage.
fn resealed(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut body = bytes.split_last_chunk::<4>()?.0.to_vec();
    body.get_mut(..HEADER_BYTES)?[16..24].copy_from_slice(&(bytes.len() as u64).to_le_bytes());
    body.extend(saved::checksum(&body).to_le_bytes());
    Some(body)
}

/// The UUID means nothing to the parser, so its bytes choose the knobs.
fn settings_for(file: &Saved) -> Settings {
    let [policy, strategy, cluster, window, cap, ..] = file.header.uuid;
    Settings {
        policy: if policy == 0 {
            Policy::Paper
        } else {
            Policy::Adaptive
        },
        strategy: [Strategy::Greedy, Strategy::Path, Strategy::Amortized]
            [usize::from(strategy % 3)],
        chunk_size: file.header.chunk_size,
        cluster_size: 1 << (cluster % 13),
        window_size: u32::from(window % 16) + 1,
        max_model_kb: 64 + u32::from(cap),
        ..Settings::default()
    }
}

/// Opens each trigger of `file` and a namesake of it, and reads each of its chunks.
fn drive(model: &mut Model<PagedHeap>, file: &Saved) {
    let mut request = Request::default();
    request.reader.task = 1;
    for (trigger, ..) in file.bursts() {
        request.reader.cause = Some(Cause { trigger, task: 1 });
        request.reader.last_opened = Some(trigger);
        model.opened(trigger, &request.reader, request.now);
        drain(model);
        let other = trigger.with_arguments(1);
        model.loading_in(Default::default(), other, &request.reader, request.now);
        model.started_in(Default::default(), other, &request.reader, request.now);
        drain(model);
    }
    for (copy, list) in (1..).zip(file.lists()) {
        model.set_root(copy);
        model.set_trigger_name(list.name);
        model.opened(Trigger(u64::from(copy) << 16), &request.reader, request.now);
        drain(model);
    }
    let handles: Vec<Handle> = file.files().collect();
    for chunk in file.chunks() {
        request.file = handles[chunk.file as usize];
        request.fault = chunk.block;
        request.now = Millis(request.now.0 + u32::from(chunk.unused_fetches) * 16);
        let run = Run {
            first: Page(chunk.index * u64::from(file.header.chunk_size)),
            pages: chunk.span.into(),
            kind: [Kind::Miss, Kind::Prefetched, Kind::ReadAhead][chunk.index as usize % 3],
        };
        model.observe(&request, [run]);
        drain(model);
    }
}

fn drain(model: &mut Model<PagedHeap>) {
    for count in 0..FETCHES_MAX {
        let Some(fetch) = model.next_fetch(Shares::ALL) else {
            return;
        };
        let mut outcome = Outcome::default();
        if let Some(path) = model.path_of(&fetch.file) {
            assert!(is_plain_path(path.bytes));
            let other = Handle::numbered(count as u64 % 7);
            outcome.found = (count % 3 == 0 && !fetch.file.is_name()).then_some(other);
        }
        match count % 4 {
            0 | 1 => outcome.read(&fetch, fetch.first),
            2 => outcome = Outcome::GONE,
            _ => {}
        }
        model.fetched(&fetch, outcome);
    }
    panic!("the model never runs out of fetches");
}
