//! A client of the relay management API.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use base64::Engine;
use nostr_sdk::hashes::{Hash, sha256};
use serde_json::{Value, json};

use super::actors::{expand, now, sign};

pub const URL: &str = "wss://relay.example";

/// The address that it is served on.
#[derive(Clone)]
pub struct Api(pub String);

pub fn token_tags(body: &str) -> Value {
    json!([
        ["u", "https://relay.example/"],
        ["method", "POST"],
        ["payload", sha256::Hash::hash(body.as_bytes()).to_string()]
    ])
}

impl Api {
    /// The status, and the answer.
    pub fn post(&self, token: &Value, body: &str) -> io::Result<(u16, Value)> {
        let token = base64::engine::general_purpose::STANDARD.encode(token.to_string());
        let mut stream = TcpStream::connect(&self.0)?;
        let mut response = String::new();
        let headers = format!(
            "content-type: application/nostr+json+rpc\r\nauthorization: Nostr {token}\r\ncontent-length: {}",
            body.len()
        );
        stream.write_all(
            format!("POST / HTTP/1.1\r\nhost: test\r\nconnection: close\r\n{headers}\r\n\r\n{body}").as_bytes(),
        )?;
        stream.read_to_string(&mut response)?;
        let (head, body) = response.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok((head[9..12].parse().unwrap(), serde_json::from_str(body)?))
    }

    /// The result, or the error. Actors in `params` are expanded.
    pub fn call(&self, name: &str, method: &str, params: Value) -> Result<Value, String> {
        let body = expand(&json!({"method": method, "params": params}).to_string());
        let (_, mut answer) =
            self.post(&sign(name, 27_235, now(), token_tags(&body), ""), &body).map_err(|error| error.to_string())?;
        answer["error"].as_str().map(str::to_owned).map_or_else(|| Ok(answer["result"].take()), Err)
    }

    #[track_caller]
    pub fn does(&self, name: &str, method: &str, params: Value) {
        assert_eq!(self.call(name, method, params), Ok(json!(true)));
    }

    #[track_caller]
    pub fn refuses(&self, name: &str, method: &str, params: Value, words: &str) {
        let answer = self.call(name, method, params);
        assert!(answer.as_ref().is_err_and(|error| error.contains(&expand(words))), "{answer:?} should say {words:?}");
    }

    /// As Olga gets it.
    #[track_caller]
    pub fn list(&self, method: &str) -> Vec<Value> {
        serde_json::from_value(self.call("olga", method, json!([])).unwrap()).unwrap()
    }
}
