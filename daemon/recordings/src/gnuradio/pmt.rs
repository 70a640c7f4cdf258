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

/// A dictionary nests once for each key.
const MAX_DEPTH: u32 = 128;

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Bool(bool),
    Number(f64),
    List(Vec<Value>),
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
                entries.push((symbol(bytes)?, value(bytes, 0)?));
            }
            _ => return None,
        }
    }
}

/// Takes one value of any kind from the front of `bytes`.
pub fn skip(bytes: &mut &[u8]) -> Option<()> {
    value(bytes, 0).map(drop)
}

fn value(bytes: &mut &[u8], depth: u32) -> Option<Value> {
    let [tag] = take(bytes).filter(|_| depth < MAX_DEPTH)?;
    let list = |bytes: &mut &[u8], count: u32| {
        let items = (0..count).map(|_| value(bytes, depth + 1));
        items.collect::<Option<_>>().map(Value::List)
    };
    Some(match tag {
        TRUE | FALSE => Value::Bool(tag == TRUE),
        INT32 => Value::Number(i32::from_be_bytes(take(bytes)?).into()),
        INT64 => Value::Number(i64::from_be_bytes(take(bytes)?) as f64),
        UINT64 => Value::Number(u64::from_be_bytes(take(bytes)?) as f64),
        DOUBLE => Value::Number(f64::from_be_bytes(take(bytes)?)),
        SYMBOL => symbol(bytes).map(|_| Value::Other)?,
        COMPLEX => take::<16>(bytes).map(|_| Value::Other)?,
        NULL => Value::Other,
        PAIR | DICT => list(bytes, 2)?,
        TUPLE | VECTOR => {
            let count = u32::from_be_bytes(take(bytes)?);
            list(bytes, count)?
        }
        UNIFORM_VECTOR => {
            let [kind, a, b, c, d, padding] = take(bytes)?;
            let count = u32::from_be_bytes([a, b, c, d]) as usize;
            let length = count.checked_mul(*ITEM_BYTES.get(usize::from(kind))?)?;
            bytes.split_off(..length.checked_add(padding.into())?)?;
            Value::Other
        }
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
