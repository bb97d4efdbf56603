//! Generates a struct for each message of the DBC, and an enum for each of its value tables.

use std::error::Error;
use std::fmt::Write;
use std::{env, fs, path::Path};

use can_dbc::{
    AttributeValue, ByteOrder, Dbc, Message, Signal, SignalExtendedValueType, ValDescription,
    ValueType,
};
use heck::{ToShoutySnakeCase, ToSnakeCase};

const DBC: &str = "../../dbc/cellrig.dbc";

/// Every message begins with these signals, which `Frame` fills in and checks.
const HEADER: [(&str, u64, u64); 2] = [("Crc", 0, 8), ("Counter", 8, 4)];

/// The enums of these messages may gain variants.
const OPEN_MESSAGES: [&str; 1] = ["LinkStatus"];

type Done = Result<(), Box<dyn Error>>;

fn main() -> Done {
    println!("cargo::rerun-if-changed={DBC}");
    let dbc = Dbc::try_from(fs::read_to_string(DBC)?.as_str())?;
    let mut code = String::new();
    for message in &dbc.messages {
        write_message(&mut code, &dbc, message)?;
    }
    let cyclic =
        dbc.messages.iter().filter(|m| dbc.message_attribute(m.id, "GenMsgCycleTime").is_some());
    let ids: Vec<_> = cyclic.filter(|m| !m.name.starts_with("Tick")).map(|m| m.id.raw()).collect();
    writeln!(
        code,
        "/// The readings and answers: what a [`crate::Tally`] counts.\npub const TALLIED_IDS: &[u16] = &{ids:?};"
    )?;
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("messages.rs"), code)?)
}

fn write_message(code: &mut String, dbc: &Dbc, message: &Message) -> Done {
    let name = &message.name;
    let layout =
        message.signals.iter().map(|signal| (signal.name.as_str(), signal.start_bit, signal.size));
    if message.size != 8 || !layout.take(2).eq(HEADER) {
        return Err(format!("{name} must have 8 bytes and begin with {HEADER:?}").into());
    }
    let (mut fields, mut pack, mut unpack) = (String::new(), String::new(), String::new());
    for signal in &message.signals[HEADER.len()..] {
        let field = field_name(signal);
        let (kind, to_raw, from_raw) = representation(code, dbc, message, signal)?;
        let comment = dbc
            .signal_comment(message.id, &signal.name)
            .ok_or(format!("{name}.{} needs a comment", signal.name))?;
        let (start, mask) = (signal.start_bit, (1u64 << signal.size) - 1);
        writeln!(fields, "#[doc = {comment:?}] pub {field}: {kind},")?;
        write!(pack, "let value = self.{field}; bits |= ({to_raw} & {mask}) << {start};")?;
        writeln!(unpack, "{field}: {{ let raw = (bits >> {start}) & {mask}; {from_raw} }},")?;
    }
    let comment = dbc.message_comment(message.id).ok_or(format!("{name} needs a comment"))?;
    let cycle_ms = match dbc.message_attribute(message.id, "GenMsgCycleTime") {
        Some(AttributeValue::Uint(ms)) => *ms,
        None => 0,
        Some(other) => return Err(format!("{name} has the cycle time {other:?}").into()),
    };
    let id = message.id.raw();
    Ok(writeln!(
        code,
        "#[doc = {comment:?}] #[derive(Clone, Copy, Debug, PartialEq)] pub struct {name} {{ {fields} }}
        impl Message for {name} {{
            const ID: u16 = {id};
            const CYCLE_MS: u32 = {cycle_ms};
            #[inline] fn pack(&self) -> u64 {{ let mut bits = 0; {pack} bits }}
            #[inline] fn unpack(bits: u64) -> Option<Self> {{ Some(Self {{ {unpack} }}) }}
        }}"
    )?)
}

fn field_name(signal: &Signal) -> String {
    let unit = match signal.unit.as_str() {
        "degC" => "c",
        // The field's type says it.
        "s" => "",
        unit => unit,
    };
    format!("{} {}", signal.name, unit.to_lowercase()).to_snake_case()
}

/// The field's type, the raw bits of a `value`, and the value of the `raw` bits.
fn representation(
    code: &mut String,
    dbc: &Dbc,
    message: &Message,
    signal: &Signal,
) -> Result<(String, String, String), Box<dyn Error>> {
    if signal.byte_order != ByteOrder::LittleEndian || signal.size > 32 {
        return Err(
            format!("{} must be little-endian and at most 32 bits long", signal.name).into()
        );
    }
    let table = dbc.value_descriptions_for_signal(message.id, &signal.name).unwrap_or_default();
    let float = dbc.extended_value_type_for_signal(message.id, &signal.name)
        == Some(&SignalExtendedValueType::IEEEfloat32Bit);
    let signed = signal.value_type == ValueType::Signed;
    let scale = format!(
        "Scale {{ bits: {}, signed: {signed}, factor: {:?}, per_unit: {:?}, offset: {:?} }}",
        signal.size,
        signal.factor as f32,
        (1.0 / signal.factor) as f32,
        signal.offset as f32
    );
    let plain = |kind: &str, to_raw: &str, from_raw: &str| {
        (kind.to_owned(), to_raw.to_owned(), from_raw.to_owned())
    };
    let whole =
        plain("u32", &format!("u64::from(value).min({})", (1u64 << signal.size) - 1), "raw as u32");
    Ok(match table {
        _ if float => plain("f32", "u64::from(value.to_bits())", "f32::from_bits(raw as u32)"),
        _ if signal.size == 1 => plain("bool", "u64::from(value)", "raw == 1"),
        [ValDescription { id, description }] if description == "NotAvailable" => {
            if *id != if signed { -(1 << (signal.size - 1)) } else { (1 << signal.size) - 1 } {
                return Err(format!(
                    "{}: NotAvailable must be the raw value furthest from 0",
                    signal.name
                )
                .into());
            }
            plain("Option<f32>", &format!("{scale}.raw(value)"), &format!("{scale}.value(raw)"))
        }
        [] if signal.factor == 1.0 && signal.offset == 0.0 && !signed => whole,
        // A time in whole milliseconds stays whole.
        [] if signal.factor == 0.001 && signal.unit == "s" => plain(
            "Milliseconds",
            &format!("u64::from(value.0).min({})", (1u64 << signal.size) - 1),
            "Milliseconds(raw as u32)",
        ),
        [] => {
            return Err(
                format!("{} is scaled, so it needs a NotAvailable value", signal.name).into()
            );
        }
        // Names that are no identifiers, such as the calibration's keys, stay text.
        _ if table.iter().any(|entry| entry.description.starts_with(char::is_lowercase)) => {
            let entries: Vec<_> =
                table.iter().map(|entry| (entry.id, &entry.description)).collect();
            let name = format!("{}Names", signal.name).to_shouty_snake_case();
            writeln!(
                code,
                "/// The value table of `{}.{}`.\npub const {name}: &[(u32, &str)] = &{entries:?};",
                message.name, signal.name
            )?;
            whole
        }
        _ => {
            let name = format!("{}{}", message.name, signal.name);
            if OPEN_MESSAGES.contains(&message.name.as_str()) {
                writeln!(code, "#[non_exhaustive]")?;
            }
            write_enum(code, &name, table)?;
            plain(&name, "value as u64", &format!("{name}::from_raw(raw as u32)?"))
        }
    })
}

fn write_enum(code: &mut String, name: &str, table: &[ValDescription]) -> Done {
    let (mut variants, mut arms) = (String::new(), String::new());
    for ValDescription { id, description } in table {
        write!(variants, "{description} = {id},")?;
        write!(arms, "{id} => Some(Self::{description}),")?;
    }
    Ok(writeln!(
        code,
        "#[derive(Clone, Copy, Debug, PartialEq, Eq)] pub enum {name} {{ {variants} }}
        impl {name} {{ pub const fn from_raw(raw: u32) -> Option<Self> {{ match raw {{ {arms} _ => None }} }} }}"
    )?)
}
