//! As much of GNU Radio's serialised polymorphic types as its file headers and stream tags need. All is big-endian.

const TRUE: u8 = 0;
const FALSE: u8 = 1;
const SYMBOL: u8 = 2;
const INT32: u8 = 3;
const DOUBLE: u8 = 4;
const COMPLEX: u8 = 5;
const NULL: u8 = 6;
const PAIR: u8 = 7;
const VECTOR: u8 = 8;
/// Older versions write a dictionary as plain pairs.
const DICT: u8 = 9;
const UNIFORM_VECTOR: u8 = 10;
const UINT64: u8 = 11;
const TUPLE: u8 = 12;
const INT64: u8 = 13;

/// The bytes of an item, for each type of uniform vector.
const ITEM_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Bool(bool),
    Number(f64),
    TwoNumbers(f64, f64),
    Other,
}

/// What follows the length of the first key, if `bytes` begin like a dictionary.
pub fn first_key(bytes: &[u8]) -> Option<&[u8]> {
    match bytes {
        [PAIR | DICT, PAIR, SYMBOL, 0, length, rest @ ..] => rest.get(..usize::from(*length)),
        _ => None,
    }
}

/// Takes a dictionary from the front of `bytes`. `None` if it is cut short, or holds what we cannot
/// pass over; `entries` then has those before that.
pub fn dictionary<'a>(bytes: &mut &'a [u8], entries: &mut Vec<(&'a [u8], Value)>) -> Option<()> {
    loop {
        match take(bytes)? {
            [NULL] => return Some(()),
            [PAIR | DICT] if take(bytes)? == [PAIR, SYMBOL] => {
                entries.push((symbol(bytes)?, value(bytes)?));
            }
            _ => return None,
        }
    }
}

/// Takes one value of any kind from the front of `bytes`. However large or deep, it needs no memory.
pub fn skip(bytes: &mut &[u8]) -> Option<()> {
    let mut values_left = 1_u64;
    while values_left > 0 {
        let (length, inner_values) = match take(bytes)? {
            [TRUE | FALSE | NULL] => (0, 0),
            [INT32] => (4, 0),
            [INT64 | UINT64 | DOUBLE] => (8, 0),
            [COMPLEX] => (16, 0),
            [SYMBOL] => (u16::from_be_bytes(take(bytes)?).into(), 0),
            [PAIR | DICT] => (0, 2),
            [TUPLE | VECTOR] => (0, u32::from_be_bytes(take(bytes)?)),
            [UNIFORM_VECTOR] => {
                let [kind, count @ .., padding] = take::<6>(bytes)?;
                let item_bytes = *ITEM_BYTES.get(usize::from(kind))?;
                let length = item_bytes.checked_mul(u32::from_be_bytes(count) as usize)?;
                (length.checked_add(padding.into())?, 0)
            }
            _ => return None,
        };
        bytes.split_off(..length)?;
        values_left = (values_left - 1).checked_add(inner_values.into())?;
    }
    Some(())
}

/// Whether `bytes` begin with this symbol.
pub fn is_symbol(bytes: &[u8], name: &[u8]) -> bool {
    (bytes.strip_prefix(&[SYMBOL])).is_some_and(|mut rest| symbol(&mut rest) == Some(name))
}

/// Takes one value from the front of `bytes`.
pub fn value(bytes: &mut &[u8]) -> Option<Value> {
    let mut start = *bytes;
    skip(bytes)?;
    let value = match start {
        [tag @ (TRUE | FALSE), ..] => Some(Value::Bool(*tag == TRUE)),
        [PAIR, items @ ..] | [TUPLE | VECTOR, 0, 0, 0, 2, items @ ..] => two_numbers(items),
        _ => number(&mut start).map(Value::Number),
    };
    Some(value.unwrap_or(Value::Other))
}

fn two_numbers(mut bytes: &[u8]) -> Option<Value> {
    Some(Value::TwoNumbers(number(&mut bytes)?, number(&mut bytes)?))
}

fn number(bytes: &mut &[u8]) -> Option<f64> {
    Some(match take(bytes)? {
        [INT32] => i32::from_be_bytes(take(bytes)?).into(),
        [INT64] => i64::from_be_bytes(take(bytes)?) as f64,
        [UINT64] => u64::from_be_bytes(take(bytes)?) as f64,
        [DOUBLE] => f64::from_be_bytes(take(bytes)?),
        _ => return None,
    })
}

fn symbol<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u16::from_be_bytes(take(bytes)?);
    bytes.split_off(..usize::from(length))
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
